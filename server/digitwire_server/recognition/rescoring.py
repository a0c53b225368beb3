"""The first pass scores the strings of both passes, now that it knows the speaker's level."""

from collections.abc import Sequence
from functools import lru_cache
from typing import cast

from digitwire_server.acoustic.base import Arrays, InputStream
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import Frames
from digitwire_server.model import Model
from digitwire_server.network.lexicon import TALK, words_in
from digitwire_server.recognition.nbest import Key, NBest, key_of
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.search.forced import forced_scores

_MARGIN = 35  # full-rate frames around the speech
_MOST_STRINGS = 8  # of each pass
_FIRST_BEAM, _SECOND_BEAM = 9.0, 6.0  # A number that lies further behind in both has no chance.


def stream_for(speech: Frames, model: Model, profile: Arrays | None) -> InputStream:
    """An acoustic stream that starts with the level and the colour of this speech."""
    stream = model.acoustic.open(profile)
    cast(FeatureStream, stream).expect(speech)
    return stream


def rescored(utterance: Utterance, second: NBest, model: Model) -> dict[Key, float]:
    """How far each number lies behind the best of them. A number may have several wordings."""
    assert utterance.frames
    wordings = [
        (key_of(string), _indices(model.words, [nbest.vocabulary[w[0]] for w in in_order]))
        for nbest, beam in ((utterance.nbest, _FIRST_BEAM), (second, _SECOND_BEAM))
        for string in nbest.numbers_within(beam)[:_MOST_STRINGS]
        for in_order in [sorted(string.words + string.others, key=lambda word: word[1])]
    ]
    if len({key for key, _ in wordings}) < 2:
        return {key: 0.0 for key, _ in wordings}
    start, end = utterance.speech
    stream = stream_for(utterance.frames.between(start, end), model, utterance.profile)
    times, inputs = stream.push(utterance.frames.between(start - _MARGIN, end + _MARGIN), True)
    wordings = list(dict.fromkeys(wordings))
    each = forced_scores(
        model.topology, model.tuning, times, model.acoustic.score([stream], [inputs]),
        [words for _, words in wordings],
    )  # fmt: skip
    leads: dict[Key, float] = {}
    for (key, _), score in zip(wordings, each, strict=True):
        leads[key] = max(leads.get(key, score - max(each)), score - max(each))
    return leads


def _indices(vocabulary: tuple[str, ...], said: Sequence[str]) -> tuple[int, ...]:
    """Any word that the first pass does not know is talk."""
    index_of = _index_of(vocabulary)
    return tuple(
        index_of.get(word, index_of[TALK]) for written in said for word in words_in(written)
    )


@lru_cache(maxsize=8)
def _index_of(vocabulary: tuple[str, ...]) -> dict[str, int]:
    return {word: vocabulary.index(word) for word in vocabulary}
