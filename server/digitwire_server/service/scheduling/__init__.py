"""Sharing a core among sessions: batches, slow jobs, measuring load, admission and advice."""
