"""Bits on the wire, beside the alternatives."""
