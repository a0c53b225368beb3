"""What the device and the server must agree on. Internal: use `digitwire_client`."""
