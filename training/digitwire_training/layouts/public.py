"""Speech Commands and AN4, split into the manifests that the recipes read."""

import re
from collections import defaultdict
from pathlib import Path

import soundfile

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance
from digitwire_shared.text_files import read_text
from digitwire_shared.transcripts import words_of
from digitwire_shared.vocabulary import NUMERALS

_AN4_LINE = re.compile(r"(?:<s>)?(.*?)(?:</s>)?\s*\((\S+)\)")
_AN4_RATE = 16_000


def read_speech_commands(folder: Path) -> dict[str, list[Utterance]]:
    """One folder for each word. Its own lists hold out the dev and test speakers."""
    part_of = {
        line.strip(): part
        for part, name in (("dev", "validation_list.txt"), ("test", "testing_list.txt"))
        if (folder / name).exists()
        for line in read_text(folder / name).split("\n")
    }
    manifests = defaultdict(list)
    for path in sorted(folder.glob("*/[!.]*.wav")):
        word, name = path.parent.name, f"{path.parent.name}/{path.name}"
        words = () if word == "_background_noise_" else words_of(word)
        kind = "digits" if word in NUMERALS else "other" if words else "noise"
        speaker = f"sc-{path.stem.partition('_nohash_')[0]}"
        utterance = Utterance(f"{word}-{path.stem}", path, 0.0, None, words, speaker, str(folder))
        manifests[f"{part_of.get(name, 'train')}-{kind}"].append(utterance)
    return manifests


def read_an4(folder: Path, converted: Path) -> dict[str, list[Utterance]]:
    """Utterances that mix digits with other words are left out. Headerless audio is written as
    FLAC into `converted`."""
    files = {path.stem.lower(): path for path in sorted(folder.glob("wav/*/*/*"))}
    manifests = defaultdict(list)
    for part, name in ("train", "train"), ("dev", "test"):
        listing = folder / "etc" / f"an4_{name}.transcription"
        for number, line in enumerate(read_text(listing).split("\n"), 1):
            if not line.strip():
                continue
            origin, match = f"{listing}, line {number}", _AN4_LINE.fullmatch(line.strip())
            if not match or match[2].lower() not in files:
                raise InputError(f"{origin}: expected words, then (the name of a file under wav)")
            words, path = words_of(match[1]), files[match[2].lower()]
            is_string = set(words) <= NUMERALS.keys()
            if is_string or not set(words) & {*NUMERALS, "o"}:  # the letter O sounds like "oh"
                speaker = f"an4-{path.parent.name}"
                path = _as_flac(path, converted) if path.suffix == ".raw" else path
                utterance = Utterance(match[2], path, 0.0, None, words, speaker, origin)
                manifests[f"{part}-{'strings' if is_string else 'other'}"].append(utterance)
    return manifests


def _as_flac(raw: Path, folder: Path) -> Path:
    """AN4 is published in both byte orders. Speech is far smoother in the right one."""
    both = [
        soundfile.read(raw, samplerate=_AN4_RATE, channels=1, subtype="PCM_16", endian=order)[0]
        for order in ("LITTLE", "BIG")
    ]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{raw.stem}.flac"
    soundfile.write(path, min(both, key=lambda s: abs(s[1:] - s[:-1]).sum()), _AN4_RATE)
    return path
