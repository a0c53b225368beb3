"""From clean audio to results: encoding, calls, pacing and resending."""
