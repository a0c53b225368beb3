"""One folder for each word, perhaps with a folder for each speaker inside it."""

import re
from collections.abc import Callable
from pathlib import Path

from digitwire_client.audio.formats.reading import audio_files
from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance
from digitwire_shared.transcripts import words_of

_NOT_WORDS = ("train", "training", "test", "dev", "val", "validation", "wav", "wavs", "audio")
_NOT_SPEECH = re.compile(r"_.*|background(?:.noise)?|noise|silence|unknown", re.I)


def read_word_folders(source: Path, note: Callable[[str], None]) -> list[Utterance]:
    """Finds nothing unless the audio is in two folders or more."""
    files = [Path(name).relative_to(source) for name in audio_files(str(source))]
    folders = {file.parts[0] for file in files if len(file.parts) > 1}
    if len(folders) < 2:
        return []
    if parts := sorted(name for name in folders if name.lower() in _NOT_WORDS):
        raise InputError(
            f"{source / parts[0]} does not seem to be named for a word: give the folder that "
            "holds one folder for each word, or a CSV of transcripts"
        )
    words = {name: words_of(name) for name in sorted(folders) if not _NOT_SPEECH.fullmatch(name)}
    utterances, left = [], []
    for file in files:
        if len(file.parts) == 1 or not words.get(file.parts[0]):
            left.append(file)
            continue
        name = "-".join(file.parts)
        speaker = file.parts[1] if len(file.parts) > 2 else name
        row = Utterance(name, source / file, 0.0, None, words[file.parts[0]], speaker, str(source))
        utterances.append(row)
    spoken = ", ".join(dict.fromkeys(" ".join(some) for some in words.values() if some))
    note(f"{source}: took the folders' names for what is said: {spoken:.400}")
    if left:
        note(f"{source}: left out {len(left):,} of the files, such as {left[0]}")
    return utterances
