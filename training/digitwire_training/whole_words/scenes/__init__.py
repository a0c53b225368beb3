"""Augmented utterances, made of the clips' power spectra."""
