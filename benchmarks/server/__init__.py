"""A server's CPU time, capacity and memory."""
