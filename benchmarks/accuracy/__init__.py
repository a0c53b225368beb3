"""Errors, rejection and calibration."""
