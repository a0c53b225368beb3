"""Sequence training of the neural model."""
