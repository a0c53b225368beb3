"""The first pass's running level takes a faint voice, such as the echo of a prompt, for the speaker
until the speaker starts. So speech that began faintly is searched again with the level known."""

from dataclasses import replace

import numpy as np

from digitwire_server.model import Model
from digitwire_server.network.methods import method_named
from digitwire_server.recognition.nbest import nbest_of, speech_span
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.rescoring import stream_for
from digitwire_server.recognition.searching import new_search
from digitwire_server.recognition.utterance import Utterance

_OPENING, _MARGIN = 30, 25  # full-rate frames
_SUSTAINED = 12  # The speaker's level is one that lasts this long, which a tap's does not.
_FAINT, _NOT_THE_SPEAKER = 3.2, 4.8  # in log energy under that level: 14 and 21 dB
_PIECE = 100  # frames that are searched at once, while the interpreter's lock is held


def at_the_speakers_level(utterance: Utterance, model: Model, options: Options) -> Utterance:
    """The same utterance, unless it began faintly. It must have frames of speech."""
    assert utterance.frames
    start, end = utterance.speech
    speech = utterance.frames.between(start, end)
    energies = speech.vectors[:, -1]
    under = np.sort(energies)[-_SUSTAINED // int(speech.steps[0]) :][0] - energies
    if under[speech.times < speech.times[0] + _OPENING].min() <= _FAINT:
        return utterance
    onset = int(speech.times[(under < _NOT_THE_SPEAKER).argmax()])
    frames = utterance.frames.between(onset - _MARGIN, end + _MARGIN)
    stream = stream_for(frames.between(onset - _MARGIN, end), model, utterance.profile)
    method = method_named(options.method)()
    search = new_search(model, replace(options, continuous=False), utterance.nbest.grammar)
    for first in range(0, len(frames.times), _PIECE):
        piece = method.frames_to_score(frames.select(slice(first, first + _PIECE)))
        times, inputs = stream.push(piece, first + _PIECE >= len(frames.times))
        search.advance(times, model.acoustic.score([stream], [inputs]))
    nbest = nbest_of(search, model.words)
    start, end = span = speech_span(search, nbest)
    return replace(utterance, nbest=nbest, speech=span) if start < end else utterance
