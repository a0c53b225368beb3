"""Model-labelled word and phone times for Kokoro's speech.

The phones are the American ones that were meant, whatever the accent. A trained model's phone
odds place them, near where Kokoro was told to put each word.
"""

import re
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digitwire_server.frames import frames_of_codes
from digitwire_server.model import Model
from digitwire_shared.frontend import FRAME_RATE, compute_features
from digitwire_training.common.phones import phones_of
from digitwire_training.numbers import layout
from digitwire_training.numbers.speech.alignment import best_path
from recipes.voices.speakers import Plan

_PAIRS = """
A:EY I:AY O:OW W:AW Y:OY ɑ:AA æ:AE ʌ:AH ə:AH ᵊ:AH ɐ:AH ɔ:AO ɛ:EH ɜ:ER ɪ:IH ᵻ:IH i:IY ʊ:UH u:UW
b:B ʧ:CH d:D ð:DH f:F ɡ:G h:HH ʤ:JH k:K l:L m:M n:N ŋ:NG p:P ɹ:R s:S ʃ:SH t:T T:T ʔ:T ɾ:T θ:TH v:V
w:W j:Y z:Z ʒ:ZH
"""
_CMU = dict(pair.split(":") for pair in _PAIRS.split())
_KOKORO_RATE = 80
_SLACK, _COST_OUTSIDE = 7, 0.5  # frames beside a word's time that are free; then for each further
_LEAST_ODDS = 1e-4
_LONGEST_WORD = 150  # frames; beyond it Kokoro has lost its way
_SWALLOWED = 5.5  # in log energy, under the loudest word: 24 dB
_TO_PLAIN = np.eye(layout.NUM_OUTPUTS, dtype=np.float32)[layout.PLAIN_OF_OUTPUT]


def _phones(word: str, meant: str) -> list[str]:
    if word in layout.NUMBER_WORDS:
        return phones_of(word)
    merged = re.sub("[ɜə]ɹ(?![ˈˌ])", "ɜ", meant)
    return [_CMU[sound] for sound in merged if sound in _CMU]


def _told_spans(plan: Plan, lengths: NDArray) -> list[tuple[float, float]]:
    """In 10 ms frames. Each phoneme sounds in the time of the one before, or in its own."""
    edges = np.cumsum([0, *lengths]) * FRAME_RATE / _KOKORO_RATE
    words = re.finditer(r"[^ ,.?!]+", plan.phonemes)
    return [(edges[word.start() + 1] - 6, edges[word.end() + 1]) for word in words]


def times_of(model: Model, plan: Plan, lengths: NDArray, samples: NDArray) -> dict[str, Any] | None:
    """A manifest's `word_times` and `phones`, or None if the speech does not fit its words."""
    spans, spellings = _told_spans(plan, lengths), list(map(_phones, plan.words, plan.meant))
    if len(spans) != len(plan.words) or not all(spellings):
        return None
    hiss = np.random.default_rng(0).normal(0, 3e-4, len(samples))
    features = compute_features(samples / 2 + hiss, model.codec.filterbank, 1)
    frames = frames_of_codes(model.codec, model.codec.quantizer()(features, 1), 1)
    logits = (model.acoustic.score_utterance(frames) - model.acoustic.arrays["offsets"])[:, :-1]
    odds = np.exp(logits - logits.max(axis=1, keepdims=True)).astype(np.float32) @ _TO_PLAIN
    logs = np.log(odds / odds.sum(axis=1, keepdims=True) + _LEAST_ODDS)

    silence = (layout.SILENCE, -1, 0, "SIL")
    states = [silence]  # (output, word's position, phone's position, phone)
    for position, phones in enumerate(spellings):
        for place, (phone, outputs) in enumerate(layout.spelled(phones)):
            states += [(output, position, place, phone) for output in outputs]
        states.append(silence)
    outputs, positions = np.array([state[:2] for state in states]).T
    starts, ends = np.array([*spans, (0, len(logs))])[positions].T
    now = np.arange(len(logs))[:, None]
    outside = (np.maximum(starts - now, now - ends) - _SLACK).clip(0)
    path = best_path(logs[:, outputs] - _COST_OUTSIDE * outside, positions < 0)
    own = [np.flatnonzero(positions[path] == word) for word in range(len(spans))]
    if not all(0 < len(word) < _LONGEST_WORD for word in own):
        return None
    peaks = [features[word, -1].max() for word in own]
    if min(peaks[0], peaks[-1]) < max(peaks) - _SWALLOWED:
        return None
    runs = groupby(states[state][1:] for state in path)
    return {
        "word_times": [[word[0] / FRAME_RATE, (word[-1] + 1) / FRAME_RATE] for word in own],
        "phones": " ".join(f"{phone} {len(list(run))}" for (_, _, phone), run in runs),
    }
