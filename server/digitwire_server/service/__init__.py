"""The gRPC service: calls, batching, overload control and the processes that run them."""
