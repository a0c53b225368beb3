"""Input devices, and the sound that they capture."""
