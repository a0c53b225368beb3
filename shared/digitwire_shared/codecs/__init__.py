"""Codecs and their files."""

from functools import cache
from pathlib import Path

from digitwire_shared.archive import Archive, read_file, reporting_damage
from digitwire_shared.codecs.base import CODEC_VERSION, Codec
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.codecs.tied_posterior import TiedPosteriorCodec
from digitwire_shared.errors import InputError

DEFAULT_CODEC_PATH = Path(__file__).parents[1] / "data" / "default.codec"
_CODECS: tuple[type[Codec], ...] = (SplitVQ, TiedPosteriorCodec)
KINDS = {codec.kind: codec for codec in _CODECS}


def codec_from_bytes(data: bytes) -> Codec:
    archive = Archive.from_bytes(data, "codec", CODEC_VERSION)
    with reporting_damage("codec"):
        kind = archive.meta["kind"]
        if kind not in KINDS:
            raise InputError(f"unknown kind of codec {kind!r:.40}: upgrade digitwire")
        return KINDS[kind](archive.arrays)


@cache
def default_codec() -> Codec:
    """The codec of the shipped default model, which a device tries first."""
    return codec_from_bytes(read_file(DEFAULT_CODEC_PATH))
