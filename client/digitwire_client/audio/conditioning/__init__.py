"""Blocks at any rate to clean 8 kHz mono, and where in it there is a voice."""
