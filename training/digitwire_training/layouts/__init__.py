"""Readers of corpora as they come, for `digitwire prepare`."""
