"""The trainers of `gmm`, `tdnn` and the papers' models, in which each word has its own states."""
