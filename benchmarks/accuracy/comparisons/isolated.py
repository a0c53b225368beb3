"""Isolated-word tests: each recording is exactly one word, so no penalty or beam has a say."""

import numpy as np

from digitwire_server.acoustic.base import Arrays
from digitwire_server.model import Model
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.frontend import DEFAULT_STEP
from digitwire_shared.vocabulary import symbol_of
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.whole_words.hmm.forward_backward import Trellis


def isolated_errors(model: Model, test_set: TestSet, profile: Arrays | None = None) -> Errors:
    """The answer is the word whose paths are likeliest."""
    trellis, scale = Trellis(model.topology), model.tuning.scales[DEFAULT_STEP - 1]
    recordings = test_set.recordings
    counts = np.tile([1, 0, 0, 0], (len(recordings), 1))
    for index, message in enumerate(test_set.encoded(model.codec, DEFAULT_STEP)):
        stream = model.acoustic.open(profile)
        _, inputs = stream.push(decode_frames(model.codec, message), last=True)
        scores = scale * model.acoustic.score([stream], [inputs])
        likelihoods = [
            trellis.posteriors(scores, DEFAULT_STEP, [word]).log_likelihood
            for word in range(len(model.words))
        ]
        heard = symbol_of(model.words[np.argmax(likelihoods)])
        counts[index, 1] = [heard] != recordings[index].symbols
    return Errors(counts, tuple(recording.speaker for recording in recordings))
