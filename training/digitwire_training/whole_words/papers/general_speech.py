"""Read sentences with phone times become frames of three-state phones, and pronunciations."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.manifest import Utterance, read_manifest
from digitwire_shared.vocabulary import NUMBER_WORDS
from digitwire_training.common.phones import phones_of
from digitwire_training.common.reading import samples_of
from digitwire_training.whole_words.papers.labelled import fit_mixtures

SILENCE = "SIL"
PHONE_STATES = 3
_PHONES = 36  # with silence: the paper's 108 states
_MOST_TOKENS = 1000  # of each phone
_LONGEST_TOKEN = 40  # frames
_REALIGNMENTS = 2
_ALIGNING_GAUSSIANS = 2


class StateFrames(NamedTuple):
    features: NDArray[np.float32]  # [T, F]
    outputs: NDArray  # [T]: PHONE_STATES times the phone's index, plus the state's


def read_sentences(manifests: Sequence[Path]) -> list[Utterance]:
    rows = [row for path in manifests for row in read_manifest(path)]
    for row in rows:
        if not row.phones:
            raise InputError(f"{row.origin}: general speech needs `phones`, and this row has none")
    return rows


def pronounce(word: str, sentences: Sequence[Utterance]) -> tuple[str, ...]:
    """A number word's phones are known. Any other has those that it has most often here."""
    if word in NUMBER_WORDS:
        return tuple(phones_of(word))
    heard: Counter[tuple[str, ...]] = Counter()
    for row in sentences:
        for said, (start, end) in zip(row.words, row.word_times or (), strict=False):
            if said == word:
                middles = ((p, (a + b) / 2 / FRAME_RATE) for p, a, b in _timed_phones(row))
                heard[tuple(p for p, time in middles if start <= time < end and p != SILENCE)] += 1
    del heard[()]
    if not heard:
        raise InputError(f"no phones for {word!r}: no row of general speech has it with word_times")
    return heard.most_common(1)[0][0]


def phone_set(sentences: Sequence[Utterance], needed: set[str]) -> tuple[str, ...]:
    """The needed phones, the commonest others up to the paper's number, and silence last."""
    counts = Counter(
        phone for row in sentences for phone, frames in row.phones or () if frames >= PHONE_STATES
    )
    if missing := sorted({*needed, SILENCE} - {*counts}):
        raise InputError(f"the general speech has no example of the phones {', '.join(missing)}")
    others = [phone for phone, _ in counts.most_common() if phone not in {*needed, SILENCE}]
    return (*[*sorted(needed), *others][: max(_PHONES - 1, len(needed))], SILENCE)


def state_frames(
    sentences: Sequence[Utterance],
    phones: Sequence[str],
    features_of: Callable[[NDArray], NDArray],
    rng: np.random.Generator,
) -> StateFrames:
    """Frames of a random sample of each phone's tokens. `features_of` takes a row's samples."""
    tokens = defaultdict(list)
    audio = tqdm(samples_of(sentences), "general speech", len(sentences), disable=None)
    for row, samples in zip(sentences, audio, strict=True):
        features = features_of(samples)
        for phone, start, end in _timed_phones(row):
            if len(token := features[start:end]) >= PHONE_STATES:
                tokens[phone].append(token[:_LONGEST_TOKEN])
    parts = []
    for index, phone in enumerate(phones):
        if not tokens[phone]:
            raise InputError(f"the general speech's audio ends before every {phone} of its phones")
        some = [tokens[phone][i] for i in rng.permutation(len(tokens[phone]))[:_MOST_TOKENS]]
        parts.append((np.concatenate(some), PHONE_STATES * index + align_states(some)))
    return StateFrames(*map(np.concatenate, zip(*parts, strict=True)))


def align_states(tokens: Sequence[NDArray]) -> NDArray:
    """Each frame's state, for the tokens of one phone: Viterbi training, from equal thirds."""
    features, lengths = np.concatenate(tokens), np.array([len(token) for token in tokens])
    times = np.arange(lengths.max())
    inside = times < lengths[:, None]  # [tokens, times]
    states = (PHONE_STATES * times // lengths[:, None])[inside]
    # A path is the last frames of its first and second states: [tokens, first, second].
    possible = (times[:, None] < times) & (times < lengths[:, None, None] - 1)
    for _ in range(_REALIGNMENTS):
        gaussians = fit_mixtures(features, states, np.full(PHONE_STATES, _ALIGNING_GAUSSIANS))
        scores = np.zeros((*inside.shape, PHONE_STATES), np.float32)
        scores[inside] = gaussians.mixtures().score(features)
        leads = -np.diff(scores.cumsum(axis=1))  # of each state over the next, up to each time
        paths = np.where(possible, leads[:, :, None, 0] + leads[:, None, :, 1], -np.inf)
        first, second = np.divmod(paths.reshape(len(tokens), -1).argmax(axis=1), len(times))
        states = ((times > first[:, None]).astype(int) + (times > second[:, None]))[inside]
    return states


def _timed_phones(row: Utterance) -> Iterator[tuple[str, int, int]]:
    """The row's phones, each with its [start, end) frames."""
    start = 0
    for phone, frames in row.phones or ():
        yield phone, start, start + frames
        start += frames
