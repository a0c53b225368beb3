"""Stubs generated from proto/digitwire/v1 by `make stubs`."""
