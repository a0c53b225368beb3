"""Trainers for the methods in docs/methods.md."""
