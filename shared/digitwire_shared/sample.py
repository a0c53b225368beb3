"""A bundled utterance for demonstrations and load tests, spoken by the flite synthesiser."""

from pathlib import Path

SAMPLE_PATH = Path(__file__).parent / "data" / "sample.wav"
SAMPLE_DIGITS = "4071958"
