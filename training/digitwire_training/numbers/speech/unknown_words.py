"""Names the words whose sound no recording gives, since their recordings cannot be aligned."""

import sys
from collections import Counter
from collections.abc import Container, Sequence

from tqdm import tqdm

from digitwire_shared.errors import InputError
from digitwire_training.numbers.speech.alignment import spellings_in
from digitwire_training.numbers.speech.recordings import Recording

_MEANT_TO_BE_LEARNT = 20  # recordings of one word; fewer are strays among other talk
_MOST_NAMED = 10
_ADVICE = "To recognise such words, give them to --commands of `recognize` or `listen`"


def check_words(wanted: Sequence[Recording], others: Sequence[Recording]) -> None:
    """Refuses a word that `wanted` is evidently meant to teach, and names any other."""
    everything = [*wanted, *others]
    known = spellings_in([r for r in everything if r.phones and r.word_frames])
    counts = _unknown_words(wanted, known)
    if max(counts.values(), default=0) >= _MEANT_TO_BE_LEARNT:
        raise InputError(
            f"`train numbers` learns no new words, and would drop the recordings of "
            f"{_listed(counts)}. {_ADVICE}, which needs no training. To train without them, "
            "remove those rows, or give their manifest as --other"
        )
    if counts := _unknown_words(everything, known):
        tqdm.write(f"dropping the recordings of {_listed(counts)}. {_ADVICE}", sys.stderr)


def _unknown_words(recordings: Sequence[Recording], known: Container[str]) -> Counter[str]:
    """How many of the recordings that need aligning hold each one."""
    bare = (r for r in recordings if not (r.phones and r.word_frames))
    return Counter(word for r in bare for word in dict.fromkeys(r.words) if word not in known)


def _listed(counts: Counter[str]) -> str:
    named = [f"{word!r:.40} ({count:,})" for word, count in counts.most_common(_MOST_NAMED)]
    rest = len(counts) - len(named)
    return ", ".join(named) + (f" and {rest:,} more words" if rest else "")
