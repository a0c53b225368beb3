"""The network, and how it learns from the scenes."""
