"""Files that were joined with `cat`: where each begins, and one recording made of them all.

Decoders stop without a word after the first, or take the rest for padding. The parts may differ in
format, rate and channels, as when a stream recorder changes station.
"""

import os
import re
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain, pairwise

import numpy as np

from digitwire_client.audio.blocks import Block, Recording, cut_off
from digitwire_client.audio.conditioning.conditioner import Conditioner
from digitwire_client.audio.conditioning.resampler import Resampler
from digitwire_client.audio.formats import mp3, scanning
from digitwire_client.audio.formats.scanning import bytes_at
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE

_OLD_ID3_BYTES, _APE_HEADER_BYTES = 128, 32


def runs_of_one_format(path: str) -> list[range]:
    """The bytes of each. Only the last may be other than Ogg or MP3."""
    with open(path, "rb") as file:
        starts, offset = [0], _after_tags(file, 0)
        format = _format_at(file, offset)
        while format in ("ogg", "mp3"):
            walk = _after_ogg_pages if format == "ogg" else mp3.after_frames
            offset = _after_tags(file, walk(file, offset))
            before, format = format, _format_at(file, offset)
            if format not in (None, before):
                starts.append(offset)
    return [range(*ends) for ends in pairwise([*starts, os.path.getsize(path)])]


def parts(path: str) -> list[range]:
    """The bytes of each joined file, without the ID3 tags around it."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        first = scanning.after_tags(file, 0)
        if first >= size:
            raise cut_off("it ends before its first sample")
        head = bytes_at(file, first, scanning.SIGNATURE_BYTES)
        signature = next((known for known in scanning.SIGNATURES if known.match(head)), None)
        starts = list(scanning.find(file, signature, first)) if signature else [first]
        if head.startswith(b"OggS"):  # streams that play together have adjacent first pages
            adjacent = {at + scanning.ogg_page_size(bytes_at(file, at, 300)) for at in starts}
            starts = [at for at in starts if at not in adjacent]
        tags = scanning.find(file, scanning.ID3, first) if len(starts) > 1 else ()
        tag_before = {scanning.after_tags(file, at): at for at in reversed(list(tags))}
        return [
            _without_last_tag(file, range(start, tag_before.get(stop, stop)))
            for start, stop in pairwise([*starts, size])
        ]


def joined(parts: Iterator[Recording], channel: int | None) -> Recording:
    """At the first part's rate, and with its channels."""
    first = next(parts)

    def blocks() -> Iterator[Block]:
        channels = 0
        for block in first.blocks:
            channels = block.shape[1]
            yield block
        for part in parts:
            rest = iter(part.blocks)
            if (head := next(rest, None)) is None:
                continue
            channels = channels or head.shape[1]
            if (part.rate, head.shape[1]) == (first.rate, channels):
                yield from chain([head], rest)
                continue
            for samples in _mono_at(first.rate, Recording(part.rate, chain([head], rest)), channel):
                yield np.repeat(samples[:, None], channels, axis=1)

    return Recording(first.rate, blocks())


def _mono_at(rate: int, part: Recording, channel: int | None) -> Iterator[Block]:
    conditioner = Conditioner(trim_end=False, channel=channel)
    stream, silent_frames = Resampler(SAMPLE_RATE, rate, 1), 0
    for samples in conditioner.run(part):
        while silent_frames < conditioner.first_frame:  # it drops them, but here they are a pause
            yield stream.push(np.zeros(FRAME_SHIFT, np.float32))
            silent_frames += 1
        yield stream.push(samples)
    yield stream.push(np.empty(0, np.float32), last=True)


def _after_ogg_pages(file: BufferedReader, offset: int) -> int:
    while (page := bytes_at(file, offset, 300)).startswith(b"OggS"):
        offset += scanning.ogg_page_size(page)
    return offset


def _without_last_tag(file: BufferedReader, span: range) -> range:
    """An ID3v1 tag is the last 128 bytes. Its unused room is zeros or spaces, unlike samples."""
    tag = bytes_at(file, max(0, span.stop - 128), 128)
    return span[:-128] if re.match(rb"TAG.*[\0 ]{4}", tag, re.DOTALL) and len(span) > 128 else span


def _format_at(file: BufferedReader, offset: int) -> str | None:
    start = bytes_at(file, offset, scanning.SIGNATURE_BYTES)
    if start.startswith(b"OggS"):
        return "ogg"
    if scanning.has_signature(start) or scanning.AAC.match(start):
        return "other"
    return "mp3" if mp3.frames_follow(file, offset) else None


def _after_tags(file: BufferedReader, offset: int) -> int:
    while True:
        offset = scanning.after_tags(file, offset)
        start = bytes_at(file, offset, _APE_HEADER_BYTES)
        if start.startswith(b"TAG"):
            offset += _OLD_ID3_BYTES
        elif start.startswith(b"APETAGEX"):
            offset += _APE_HEADER_BYTES + int.from_bytes(start[12:16], "little")
        else:
            return offset
