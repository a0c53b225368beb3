"""docs/bitstream.md against the encoder, and against its own formulas written out plainly."""

import cmath
import re
from math import cos, log, pi, sin, sqrt
from pathlib import Path

import numpy as np
import pytest

from digitwire_client.transport.calling.encoder import Encoder
from digitwire_shared.bitstream import pack
from digitwire_shared.codecs import default_codec
from digitwire_shared.v1 import recognizer_pb2 as pb

PAGE = (Path(__file__).parents[2] / "docs" / "bitstream.md").read_text(encoding="utf-8")
CODEC = default_codec()
TABLES = CODEC.archive.arrays
X = [(7 * i * i + 131 * i) % 4001 - 2000 for i in range(520)]


def features_by_the_page(n):
    y = [now - 0.97 * before for now, before in zip(X, [0, *X], strict=False)]
    s = [y[80 * n + i] * (0.54 - 0.46 * cos(2 * pi * i / 199)) for i in range(200)]
    power = [
        abs(sum(s[i] * cmath.exp(-2j * pi * k * i / 256) for i in range(200))) ** 2 / 256
        for k in range(129)
    ]
    bands = [log(max(0.01, row @ power)) for row in TABLES["filterbank"]]
    cepstra = [
        sqrt((2 if j else 1) / 23)
        * (1 + 11 * sin(pi * j / 22))
        * sum(bands[b] * cos(pi * j * (b + 0.5) / 23) for b in range(23))
        for j in range(13)
    ]
    return [*cepstra, log(max(1, sum(power)))]


@pytest.mark.parametrize("frame", [0, 2, 4])
def test_the_formulas_give_the_vectors(frame):
    stated, fields = re.search(rf"^\| {frame} \| `(.*)` \| `(.*)` \|", PAGE, re.M).groups()
    c = features_by_the_page(frame)
    assert c == pytest.approx(list(map(float, stated.split())), abs=6e-4)
    pairs = [c[i : i + 2] for i in range(1, 13, 2)] + [[c[0], c[13]]]
    nearest = [
        ((pair - TABLES[f"codebook{f}"]) ** 2 @ TABLES["weights"][f]).argmin()
        for f, pair in enumerate(pairs)
    ]
    assert nearest == list(map(int, fields.split()))


def test_the_packing_vectors():
    rows = re.findall(r"^\| (`.*`) \| `([0-9a-f ]+)` \|$", PAGE, re.M)
    assert len(rows) == 2
    for frames, payload in rows:
        codes = np.array(re.findall(r"\d+", frames), np.uint8).reshape(-1, 7)
        assert pack(codes, CODEC.field_bits).hex(" ") == payload


def test_the_client_sends_the_pages_request():
    frames = Encoder(CODEC).encode(np.array(X) / 32768, step=2, last=True)
    assert f"    {pb.RecognizeRequest(frames=frames).SerializeToString().hex(' ')}\n" in PAGE
    assert f"hash `{CODEC.hash}`" in PAGE
