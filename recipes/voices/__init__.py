"""Makes hours of synthetic speech in many accents, for `recipes/numbers.sh`."""
