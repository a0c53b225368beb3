"""What the benchmarks share: a server in its own process, raw calls, the peer, and tables."""
