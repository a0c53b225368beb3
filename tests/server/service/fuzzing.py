"""Seeded, structure-aware fuzzers for what a server parses.

Each target either works or raises InputError. test_fuzzing.py runs the first seeds. For a long run
in which the kernels check their bounds:

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked python tests/server/service/fuzzing.py SECONDS
"""

import copy
import io
import json
import math
import sys
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from itertools import count
from random import Random

import numpy as np

from digitwire_server.model import MODEL_VERSION, load_model, model_from_bytes, shipped_names
from digitwire_server.model.profiles import write_profile
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import METHODS
from digitwire_server.recognition.inbox import decode_frames
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_server.service.calls.call import parse
from digitwire_shared.archive import Archive
from digitwire_shared.errors import InputError
from digitwire_shared.results import Result, to_response
from digitwire_shared.v1 import recognizer_pb2 as pb

NUMBERS = (0, -1, 1, 2, 7, 33, 255, 1e-30, 1e30, -1e30, 2**31, 2**48, 2**63 - 1)
ODD_VALUES = (*NUMBERS, math.nan, math.inf, None, True, "", "x\x00\ud800", [], {}, [[]], ["a", "a"])
GRAMMARS = (
    "digits?length=4",
    "digits?minlength=3;maxlength=8",
    "luhn?length=16",
    "list:12,1 2 3,0",
)
SPLINTERS = (*"?;:=,09- \n\x00٣\xb2", "length=", "32", "33", "9" * 5000, "oh", "list:", "luhn")


def mutate(random, data):
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(data) + 1)
        data[at : at + random.choice((0, 1, 1, 8, len(data)))] = random.randbytes(
            random.randrange(3)
        )
    return bytes(data)


def noise(random, model, first_frame, size, step=2):
    length = (size * model.codec.bits_per_frame + 7) // 8
    payload = random.choice((random.randbytes(length), bytes(length), b"\xff" * length))
    return pb.Frames(first_frame=first_frame, step=step, count=size, payload=payload)


def decode(model, options, messages):
    """As the service does. Only `feed` may refuse: an error in a batch would hit other calls."""
    session = Session(model, options)
    with suppress(InputError):
        for message in messages:
            session.feed(message)
    session.finish()
    while session.has_work:
        try:
            (events,) = advance([session])
        except InputError as error:
            raise AssertionError("refused in a batch") from error
        for event in events:
            to_response(event).SerializeToString()
            if isinstance(event, Result):
                assert 0 <= event.confidence <= 1 and event.start <= event.end, event


def fuzz_payload(random):
    model = load_model(random.choice(shipped_names()))
    options = Options(
        method=random.choice(list(METHODS)),
        min_confidence=0,
        max_alternatives=random.choice((0, 2, 10)),
        partials=True,
        continuous=random.random() < 0.5,
        endpoint_ms=random.choice((0, 100)),
        max_utterance_frames=random.choice((100, 6000)),
    )

    def messages():
        now = random.choice((0, 0, 2**31 - 9, 2**48 - 9))
        for _ in range(random.randrange(8)):
            step, size = random.randint(1, 6), random.choice((0, 1, 2, 12, 12, 40, 257))
            frames = noise(random, model, now, size, step)
            frames.end_of_utterance = random.random() < 0.2
            now += size * step + random.choice((0, 0, 0, 1, 7, 33, 190, 10**6))
            data = pb.RecognizeRequest(frames=frames).SerializeToString()
            data = mutate(random, data) if random.random() < 0.1 else data
            yield parse(pb.RecognizeRequest, data).frames

    decode(model, options, messages())


def fuzz_grammar(random):
    text, model = random.choice(GRAMMARS), load_model(random.choice(shipped_names()))
    for _ in range(random.randrange(4)):
        at = random.randrange(len(text) + 1)
        text = text[:at] + random.choice(SPLINTERS) + text[at + random.randrange(3) :]
    try:
        grammar = parse_grammar(text, model.words)
    except InputError as error:
        assert len(str(error)) < 500 and str(error).isprintable()  # it must fit in a status
        raise
    decode(model, Options(grammar, min_confidence=0), [noise(random, model, 0, 40)])


@cache
def model_archive(name):
    return Archive.from_bytes(load_model(name).to_bytes(), "model", MODEL_VERSION)


def damage_array(random, array):
    changed = array.astype(random.choice((array.dtype, np.float64, np.int64)))
    with np.errstate(all="ignore"):
        value = np.array(random.choice(NUMBERS)).astype(changed.dtype)
    if changed.size and random.random() < 0.6:
        where = random.choice((slice(None), random.randrange(changed.size)))
        changed.flat[where] = value
        return changed
    rows = np.atleast_1d(changed)
    return random.choice(
        (rows[:0], rows[:1], rows[:-1], rows[..., :-1], rows.ravel(), rows[None], rows.T, value)
    )


def damage_archive(random, archive):
    """A file with one odd value or array, and a hash that matches."""
    meta, arrays = copy.deepcopy(dict(archive.meta)), dict(archive.arrays)
    if random.random() < 0.5:
        holder, key = meta, random.choice(list(meta))
        while isinstance(holder[key], dict | list) and holder[key] and random.random() < 0.85:
            holder = holder[key]
            key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = random.choice(ODD_VALUES)
    elif (name := random.choice(list(arrays))) == "codec":
        codec = Archive.from_bytes(arrays[name].tobytes(), "codec", 99)
        arrays[name] = np.frombuffer(damage_archive(random, codec), np.uint8)
    else:
        arrays[name] = damage_array(random, arrays[name])
    return stored(Archive(archive.format, archive.version, meta, arrays))


def stored(archive):
    """Uncompressed, which is many times quicker than `to_bytes`."""
    header = {"format": archive.format, "version": archive.version, "hash": archive.hash}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        file.writestr("header.json", json.dumps(header | {"meta": archive.meta}))
        for name, array in archive.arrays.items():
            with file.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(array, order="C"))
    return packed.getvalue()


def fuzz_model(random):
    archive = model_archive(random.choice(shipped_names()))
    plain = random.random() < 0.2
    data = mutate(random, stored(archive)) if plain else damage_archive(random, archive)
    model = model_from_bytes(data)
    pb.ModelInfo(name=model.name, words=model.words, description=model.description)
    options = Options(
        min_confidence=0, partials=True, durations=random.choice(["", *model.durations])
    )
    decode(model, options, [noise(random, model, 0, 60)])


@cache
def profile_of(name):
    model = load_model(name)
    frames = noise(Random(1), model, 0, 1500)
    data = write_profile(model, model.acoustic.enroll([decode_frames(model.codec, frames)]))
    return Archive.from_bytes(data, "profile", 99)


def fuzz_profile(random):
    names = [name for name in shipped_names() if load_model(name).accepts_profiles]
    model = load_model(random.choice(names or shipped_names()))
    archive = profile_of(model.name)
    plain = random.random() < 0.2
    data = mutate(random, stored(archive)) if plain else damage_archive(random, archive)
    decode(model, Options(min_confidence=0, profile=data), [noise(random, model, 0, 30)])


TARGETS = (fuzz_payload, fuzz_grammar, fuzz_model, fuzz_profile)


def run(target, seed):
    """Whether the input was accepted."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", RuntimeWarning)
        target(Random(seed))
        return True
    return False


if __name__ == "__main__":
    for target in TARGETS:
        run(target, 0)  # compiles
    deadline, found = time.process_time() + float(sys.argv[1]), set()
    for seed in count():
        for target in TARGETS:
            try:
                run(target, seed)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                if (key := (type(error), place.filename, place.lineno)) not in found:
                    found.add(key)
                    print(f"{target.__name__}, seed {seed}: {error!r:.200} in {place}", flush=True)
        if time.process_time() > deadline:
            print(f"{seed + 1} seeds for each target, {len(found)} findings")
            sys.exit(bool(found))
