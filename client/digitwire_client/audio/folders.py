"""The recordings in and below a folder."""

import os
from collections.abc import Iterator

from digitwire_client.audio.files import HEADERLESS_SUFFIXES

_AUDIO_SUFFIXES = (
    ".wav", ".wave", ".wav49", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".sph", ".nist", ".au",
    ".snd", ".caf", ".voc", ".raw", ".pcm", ".flac", ".wv", ".ape", ".tta", ".ogg", ".oga", ".opus",
    ".spx", ".mp2", ".mp3", ".m4a", ".m4b", ".aac", ".ac3", ".eac3", ".wma", ".mka", ".weba", ".ra",
    ".amr", ".awb", ".3ga", ".dss", *HEADERLESS_SUFFIXES,
    ".mp4", ".m4v", ".mov", ".3gp", ".3g2", ".webm", ".mkv", ".avi", ".wmv", ".asf", ".flv", ".ogv",
    ".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".nut",
)  # fmt: skip


def audio_files(folder: str) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if name.lower().endswith(_AUDIO_SUFFIXES) and not name.startswith("."):
                yield os.path.join(parent, name)
