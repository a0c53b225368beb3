"""Test sets, scoring, and the tuning that depends on them."""
