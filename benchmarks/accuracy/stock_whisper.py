"""The numbers that stock Whisper tiny.en misses or gets wrong, from the uncompressed audio.

It has no threshold, so any digits in its text count as an answer. The last column is for a program
that refuses all answers but those of the right length. A recording takes about 0.7 s, so the
transcripts are kept in build/whisper-transcripts.
"""

import argparse
import json
import re
from itertools import groupby
from pathlib import Path

from benchmarks.harness.tables import markdown_table
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_shared.vocabulary import NUMBER_WORDS
from digitwire_training.evaluation.sets import TestSet

_TRANSCRIPTS = Path("build/whisper-transcripts")
_SOUNDS_LIKE = {
    "o": "oh", "won": "one", "to": "two", "too": "two", "tree": "three", "for": "four",
    "fore": "four", "ate": "eight",
}  # fmt: skip


def transcripts_of(test_set: TestSet) -> dict[str, str]:
    """By each recording's id."""
    path = _TRANSCRIPTS / f"{test_set.name}.json"
    if not path.exists():
        from benchmarks.harness.whisper import Whisper  # It takes seconds to import.

        whisper = Whisper()
        texts = {r.id: whisper.decode(whisper.prepare(r.samples)) for r in test_set.recordings}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(texts, indent=1))
    return json.loads(path.read_text())


def digits_in(text: str) -> str:
    """A generous reading: all numerals, number words and words that sound like them, in order."""
    tokens = [_SOUNDS_LIKE.get(t, t) for t in re.findall("[0-9]+|[a-z']+", text.lower())]
    tokens = [token for token in tokens if token.isdigit() or token in NUMBER_WORDS]
    runs = groupby(tokens, str.isdigit)
    return "".join(
        "".join(run) if is_numeral else usual_reading(list(run)) for is_numeral, run in runs
    )


def missed_and_wrong(test_set: TestSet) -> tuple[float, float, float]:
    """In percent: (missed, wrong, wrong though of the right length)."""
    texts, missed, wrong, same_length = transcripts_of(test_set), 0, 0, 0
    for recording in test_set.recordings:
        answer = recording.digits or usual_reading(recording.words)
        if (given := digits_in(texts[recording.id])) != answer:
            missed += 1
            wrong += bool(given)
            same_length += len(given) == len(answer)
    share = 100 / len(test_set.recordings)
    return missed * share, wrong * share, same_length * share


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path)
    rows = [
        (one.name, len(one.recordings), *(f"{share:.1f}" for share in missed_and_wrong(one)))
        for one in map(TestSet.read, parser.parse_args().manifests)
    ]
    headings = "Set", "Utterances", "Missed %", "Wrong %", "Wrong, of the right length %"
    print(markdown_table(headings, *rows))
