"""Corpora, trainers and evaluation. Internal: use the `digitwire` command."""
