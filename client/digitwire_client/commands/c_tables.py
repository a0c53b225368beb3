"""`digitwire c-tables`. client/c/src/tables.h describes each table."""

import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from digitwire_shared import frontend
from digitwire_shared.archive import Archive, read_file, reporting_damage
from digitwire_shared.codecs import DEFAULT_CODEC_PATH, codec_from_bytes
from digitwire_shared.codecs.base import Codec
from digitwire_shared.codecs.split_vq import PAIRS, SplitVQ
from digitwire_shared.errors import InputError

# These must equal the constants in tables.h.
_LOG_BITS, _MATRIX_BITS, _FEATURE_BITS, _TAP_BITS = 9, 11, 7, 14
_LARGEST_FEATURE = 23170
_LOG_STEPS, _TAPS = 32, 65

_LARGEST_LOG = 45 << _LOG_BITS  # log2 of a power that no 16-bit audio reaches
# The top band gets the power that soxr gives it, and from 4,400 Hz all is 59 dB down.
_CUTOFF_HZ, _KAISER_BETA = 3950, 5.65


@click.command("c-tables")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path), required=False)
def c_tables(file: Path | None) -> None:
    """Print the C client's src/tables.c for a codec FILE, or for the codec of a *.model FILE.

    Without FILE, it is for the default codec.
    """
    data = read_file(file or DEFAULT_CODEC_PATH)
    if file and file.suffix == ".model":
        with reporting_damage("model"):
            data = Archive.from_bytes(data, "model", sys.maxsize).arrays["codec"].tobytes()
    click.echo(tables_source(codec_from_bytes(data)), nl=False)


def tables_source(codec: Codec) -> str:
    if not isinstance(codec, SplitVQ):
        raise InputError(f"the C client encodes only {SplitVQ.kind}, and this is {codec.kind}")
    weights = codec.archive.arrays["weights"].reshape(len(PAIRS), 2)
    if weights.min() < 0 or not 0 <= codec.filterbank.min() <= codec.filterbank.max() <= 1:
        raise InputError("the C client needs weights from 0 up, and a filterbank from 0 to 1")
    scales = np.sqrt(weights)  # with these folded in, the distance is the plain one
    spans = [_span(row) for row in codec.filterbank]
    band_weights = [
        w for row, (at, n) in zip(codec.filterbank, spans, strict=True) for w in row[at : at + n]
    ]
    books = [book * scale for book, scale in zip(codec.codebooks, scales, strict=True)]
    orders = [np.argsort(book[:, 0], kind="stable") for book in books]
    entries = np.concatenate([book[order] for book, order in zip(books, orders, strict=True)])
    entries = _fixed(entries, _FEATURE_BITS)
    matrix = _feature_matrix(scales)
    if abs(entries).max() > _LARGEST_FEATURE or abs(matrix).sum(1).max() * _LARGEST_LOG >= 1 << 31:
        raise InputError("this codec's codebooks or weights are too large for the C client")
    sine = np.sin(2 * np.pi * np.arange(frontend.FFT_SIZE) / frontend.FFT_SIZE)
    logs = np.log2(1 + np.arange(_LOG_STEPS + 1) / _LOG_STEPS)
    return "\n".join(
        [
            '/* Made by `digitwire c-tables`. Do not edit. */\n#include "tables.h"\n',
            f'const char digitwire_codec_hash[] = "{codec.hash}";\n',
            _array("int16_t", "taps", _half_of_low_pass()),
            _array("real", "window", map(_real, np.hamming(frontend.FRAME_LENGTH))),
            _array("real", "sine", map(_real, sine)),
            _array("uint8_t", "reversed", (int(f"{i:07b}"[::-1], 2) for i in range(128))),
            _array("band", "bands", map(_braced, spans)),
            _array("real", "band_weights", map(_real, band_weights)),
            _array("uint16_t", "log2", _fixed(logs, 15)),
            _array("int16_t", "matrix", matrix.ravel()),
            _array("point", "entries", map(_braced, entries)),
            _array("uint8_t", "codes", np.concatenate(orders)),
        ]
    )


def _span(row: NDArray) -> tuple[int, int]:
    """(first bin, count) of a band."""
    used = np.flatnonzero(row)
    return (int(used[0]), int(used[-1] - used[0]) + 1) if len(used) else (0, 0)


def _feature_matrix(scales: NDArray) -> NDArray[np.int64]:
    """[features in the order of PAIRS, bands and then the energy], for logarithms to base 2."""
    doubled = 1 + np.eye(frontend.NUM_BANDS + 1)
    matrix = frontend.features_of_bands(doubled[:, :-1], doubled[:, -1]).T[np.ravel(PAIRS)]
    # Rounding the running sum keeps each row's total, on which the effect of the level depends.
    sums = _fixed(np.cumsum(matrix * scales.reshape(-1, 1), axis=1), _MATRIX_BITS)
    return np.diff(sums, axis=1, prepend=0)


def _half_of_low_pass() -> NDArray[np.int64]:
    times = np.arange(_TAPS) - _TAPS // 2
    taps = np.sinc(times * _CUTOFF_HZ / frontend.SAMPLE_RATE) * np.kaiser(_TAPS, _KAISER_BETA)
    return _fixed(taps / taps.sum(), _TAP_BITS)[: _TAPS // 2 + 1]


def _fixed(values: NDArray, fraction_bits: int) -> NDArray[np.int64]:
    return np.rint(values * (1 << fraction_bits)).astype(np.int64)


def _real(value: float) -> str:
    return f"FACTOR({round(value, 7) + 0.0:.7f})"  # the sum turns -0.0 into 0.0


def _braced(pair: Iterable[int]) -> str:
    return "{{{},{}}}".format(*pair)


def _array(kind: str, name: str, values: Iterable[object]) -> str:
    indent = " " * 4
    lines = textwrap.fill(
        ", ".join(map(str, values)), 100, initial_indent=indent, subsequent_indent=indent
    )
    return f"const {kind} digitwire_{name}[] = {{\n{lines}\n}};\n"
