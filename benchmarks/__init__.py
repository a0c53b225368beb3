"""What the docs' figures come from. Run each from the root: `python -m benchmarks.server.speed`."""
