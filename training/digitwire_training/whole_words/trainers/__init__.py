"""The two baselines: `gmm` and `tdnn`."""
