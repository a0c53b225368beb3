"""The trainer of the `numbers` model. Its stages are listed in docs/training.md."""
