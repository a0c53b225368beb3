"""Prints the model card's table of what a speaker profile gains."""

import argparse
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from benchmarks.harness.tables import markdown_table
from digitwire_server.frames import Frames
from digitwire_server.model import DEFAULT_MODEL, Model, load_model
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.errors import InputError
from digitwire_training.evaluation.decoding import NO_REJECTION, decode, right_answer
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import Recording, TestSet

DIGITS = 30
# With their draws.
SETS = {"dev-strangers": 1, "dev-british": 2, "dev-trimmed": 2, "dev-phones": 1, "dev-prompts": 1}


def splits(model: Model, test_set: TestSet, draws: int) -> Iterator[tuple[TestSet, TestSet]]:
    """For each speaker with enough: random rows that hold 30 digits, and all the others."""
    by_speaker: dict[str, list[Recording]] = defaultdict(list)
    for recording in test_set.recordings:
        by_speaker[recording.speaker].append(recording)
    rng = np.random.default_rng(0)
    for own in list(by_speaker.values()) * draws:
        rows = [own[index] for index in rng.permutation(len(own))]
        count = np.cumsum([len(right_answer(model, row)) for row in rows]).searchsorted(DIGITS) + 1
        if count < len(rows):
            yield TestSet("", rows[:count]), TestSet("", rows[count:])


def profile_or_none(model: Model, utterances: list[list[Frames]], told: Sequence[str]) -> bytes:
    """A speaker whose enrolment is refused goes on without."""
    try:
        return enroll(model, utterances, told).profile
    except InputError:
        return b""


def errors_after(model: Model, given: TestSet, rest: TestSet) -> list[Errors]:
    """With no profile, with one from the recordings alone, and with their transcripts."""
    utterances = [[decode_frames(model.codec, frames)] for frames in given.encoded(model.codec, 1)]
    transcripts = [right_answer(model, recording) for recording in given.recordings]
    profiles = b"", *(profile_or_none(model, utterances, told) for told in ((), transcripts))
    return [
        decode(model, rest, options=replace(NO_REJECTION, profile=p)).errors() for p in profiles
    ]


def main(corpus: Path, name: str) -> None:
    model, rows = load_model(name), []
    for set_name, draws in SETS.items():
        test_set = TestSet.read(corpus / f"{set_name}.jsonl")
        found = [errors_after(model, *split) for split in splits(model, test_set, draws)]
        pooled = [reduce(operator.add, column) for column in zip(*found, strict=True)]
        counts = set_name, len(set(pooled[0].speakers)), pooled[0].words
        rows.append((*counts, *(f"{errors.digit_error:.1f}" for errors in pooled)))
    headings = "Set", "Speakers", "Digits tested", "No profile", "No transcripts", "Transcripts"
    print(markdown_table(headings, *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    arguments = parser.parse_args()
    main(arguments.corpus, arguments.model)
