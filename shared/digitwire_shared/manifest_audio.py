"""The audio that a manifest's row names."""

import os

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import Utterance

_OVERRUN = 0.05  # A rounded duration may pass the end of its file by this many seconds.


def open_audio(utterance: Utterance) -> soundfile.SoundFile:
    """Opens the file, and checks that it holds the utterance's stretch."""
    where = f"{utterance.origin or utterance.id}: {str(utterance.path)!r}"
    if not os.path.isfile(utterance.path):
        raise InputError(f"{where} does not exist")
    try:
        file = soundfile.SoundFile(utterance.path)
    except (soundfile.LibsndfileError, TypeError) as error:  # Raw PCM gives a TypeError.
        raise InputError(f"{where} is not readable audio: {error}") from None
    length = file.frames / file.samplerate
    end = utterance.offset + (utterance.duration or 0)
    if utterance.offset >= length or end > length + _OVERRUN or utterance.duration == 0:
        file.close()
        raise InputError(
            f"{where} lasts {length:g} s, and the row's stretch is empty or outside it"
        )
    return file


def load_samples(utterance: Utterance) -> NDArray[np.float32]:
    """Mono, 8 kHz, in [-1, 1]."""
    with open_audio(utterance) as file:
        rate = file.samplerate
        count = file.frames if utterance.duration is None else round(utterance.duration * rate)
        try:
            if utterance.offset:
                file.seek(round(utterance.offset * rate))
            channels = file.read(count, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{utterance.origin}: the audio is damaged: {error}") from None
    if not len(channels) or not np.isfinite(channels).all():
        raise InputError(f"{utterance.origin}: the audio is empty or holds NaN samples")
    # The loudest channel is taken, because a mean would cancel an inverted one.
    samples = np.ascontiguousarray(channels[:, channels.var(axis=0).argmax()])
    return samples if rate == SAMPLE_RATE else soxr.resample(samples, rate, SAMPLE_RATE)
