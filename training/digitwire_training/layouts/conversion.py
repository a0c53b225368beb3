"""Training reads audio through libsndfile alone, so other recordings get a copy that it reads."""

import hashlib
from itertools import chain
from pathlib import Path

import soundfile

from digitwire_client.audio.formats.reading import open_file

_PADDING = 0.1  # seconds by which two decoders may disagree


def readable(path: Path, folder: Path) -> Path:
    """`path` if libsndfile reads all that the client does, or else a copy in `folder`."""
    with open_file(str(path)) as recording:
        length = sum(map(len, recording.blocks)) / recording.rate
    try:
        is_whole = not length or abs(soundfile.info(path).duration - length) <= _PADDING
    except (soundfile.LibsndfileError, TypeError):  # TypeError: raw PCM
        is_whole = not length
    return path if is_whole else _copy(path, folder)


def _copy(path: Path, folder: Path) -> Path:
    """The copy is named by its content, so that it never replaces what another manifest uses."""
    with open(path, "rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:12]
    copy, part = (folder / f"{path.stem:.40}-{digest}{suffix}" for suffix in (".wav", ".part"))
    folder.mkdir(parents=True, exist_ok=True)
    with open_file(str(path)) as recording:
        blocks = iter(recording.blocks)
        first = next(blocks)
        with soundfile.SoundFile(
            part, "w", recording.rate, first.shape[1], "PCM_16", format="RF64"
        ) as file:
            for block in chain([first], blocks):
                file.write(block)
    return part.replace(copy)
