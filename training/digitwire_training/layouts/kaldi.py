"""A Kaldi data directory: wav.scp and text, and perhaps segments and utt2spk."""

from pathlib import Path

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance, audio_path, seconds
from digitwire_shared.text_files import read_text
from digitwire_shared.transcripts import words_of


def read_kaldi(folder: Path) -> list[Utterance]:
    recordings, segments, speakers = (
        _keyed(folder / n) for n in ("wav.scp", "segments", "utt2spk")
    )
    utterances = []
    for name, (text, origin) in _keyed(folder / "text").items():
        recording, offset, duration = name, 0.0, None
        try:
            words = words_of(text)
            if segments:
                if name not in segments:
                    raise InputError(f"{name!r} is not in segments")
                value, origin = segments[name]
                recording, offset, duration = _segment(value)
            if recording not in recordings:
                raise InputError(f"{recording!r} is not in wav.scp")
            value, origin = recordings[recording]
            if value.endswith("|"):
                raise InputError("commands are not run: save their output, and name that file")
            path = audio_path(folder, value)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        # Kaldi itself takes a relative path from the working directory.
        if not path.exists() and Path(value).exists():
            path = Path(value)
        speaker = speakers.get(name, (name, ""))[0]
        utterances.append(Utterance(name, path, offset, duration, words, speaker, origin))
    return utterances


def _segment(value: str) -> tuple[str, float, float | None]:
    if len(fields := value.split()) != 3:
        raise InputError("expected an utterance, a recording, a start and an end")
    start = seconds(fields[1], "the start") or 0.0
    if fields[2] == "-1":
        return fields[0], start, None
    end = seconds(fields[2], "the end") or 0.0
    if end <= start:
        raise InputError("the segment does not end after its start")
    return fields[0], start, round(end - start, 6)


def _keyed(path: Path) -> dict[str, tuple[str, str]]:
    """Maps each line's first word to the rest of the line and its place in the file."""
    table = {}
    for number, line in enumerate(read_text(path).split("\n") if path.exists() else [], 1):
        if line.strip():
            key, *rest = line.strip().split(maxsplit=1)
            if key in table:
                raise InputError(f"{path}, line {number}: {key!r} is listed twice")
            table[key] = "".join(rest), f"{path}, line {number}"
    return table
