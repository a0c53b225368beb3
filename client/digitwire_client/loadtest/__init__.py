"""The load generator: simulated devices that speak in real time."""
