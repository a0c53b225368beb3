"""Trainers for the methods in docs/papers.md."""
