"""The way to a server: its address, proxies, TLS, the connection, and what a failure is called."""
