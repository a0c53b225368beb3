"""The scenes that are made of the stored speech: what is said, how, and where."""
