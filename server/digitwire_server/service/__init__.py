"""The gRPC service around the recogniser. `embedded` and `probe` are entry points."""
