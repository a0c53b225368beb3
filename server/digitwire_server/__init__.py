"""The digitwire server. Internal: use the `digitwire` command or the gRPC protocol."""
