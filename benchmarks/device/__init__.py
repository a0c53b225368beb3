"""What the client costs a device, and whether a Pi gives the same bits."""
