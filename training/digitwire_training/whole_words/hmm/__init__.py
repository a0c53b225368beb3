"""Training of hidden Markov models with Gaussian mixtures."""
