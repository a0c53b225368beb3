"""python -m recipes.voices SENTENCES.jsonl FOLDER writes the manifest speech.jsonl there.

Kokoro says a few utterances whole, at about real time. A small vocoder learns from those, and
speaks all the others ten times as fast. A stopped run goes on where it was.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
import soundfile
import torch
from numpy.typing import NDArray

from digitwire_server.model import Model, load_model
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import read_manifest
from digitwire_training.listener.wordings import listener_phrases
from recipes.voices import kokoro, speakers
from recipes.voices.timing import times_of
from recipes.voices.vocoder import Vocoder, train_vocoder

_CHUNK = 200  # utterances in a file
_VOCODER_UPDATES = 900
_Spoken = tuple[speakers.Plan, kokoro.Said]
_Planner = Callable[[np.random.Generator], speakers.Plan | None]


def spoken(planner: _Planner, seeds: Iterable[list[int]], whole: bool) -> Iterator[_Spoken]:
    for seed in seeds:
        if plan := planner(np.random.default_rng(seed)):
            yield plan, kokoro.say(plan.phonemes, plan.style, plan.speeds, whole)


def write_chunk(path: Path, speech: Iterable[_Spoken], aligner: Model) -> None:
    """A manifest, and its audio beside it."""
    audio: list[NDArray] = []
    rows = []
    for plan, said in speech:
        assert said.samples is not None
        samples = said.samples * (0.9 / np.abs(said.samples).max())
        if times := times_of(aligner, plan, said.lengths, samples):
            rows.append({
                "audio_filepath": f"{path.stem}.flac", "offset": sum(map(len, audio)) / SAMPLE_RATE,
                "duration": len(samples) / SAMPLE_RATE,
                "text": " ".join(plan.words).replace("-", ""),  # A manifest splits at a hyphen.
                "speaker": f"kokoro-{plan.voice}", "accent": plan.accent, **times,
            })  # fmt: skip
            audio.append(samples)
    soundfile.write(path.with_suffix(".flac"), np.concatenate(audio), SAMPLE_RATE)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def write_quick_chunk(
    folder: Path, chunk: int, planner: _Planner, vocoder: Vocoder, aligner: Model
) -> Path:
    if not (path := folder / f"chunk-{chunk:03}.jsonl").exists():
        speech = spoken(planner, ([1, chunk, index] for index in range(_CHUNK)), whole=False)
        voiced = ((p, said._replace(samples=vocoder.samples(said, p.style))) for p, said in speech)
        write_chunk(path, voiced, aligner)
    return path


@click.command()
@click.argument("sentences", type=click.Path(exists=True, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--aligner", required=True, help="A model of the kind `numbers`.")
@click.option("--whole", default=500, help="Utterances.")
@click.option("--quick", default=11_600, help="Utterances.")
@click.option("--draw", default=0, help="Each number gives other quick utterances.")
@click.option("--for-pass", type=click.Choice(list(speakers.SHARES)), default="first")
def main(
    sentences: Path, folder: Path, aligner: str, whole: int, quick: int, draw: int, for_pass: str
) -> None:
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    phrases = listener_phrases([row.words for row in read_manifest(sentences)])
    planner = partial(speakers.plan, phrases=phrases, shares_of_kinds=speakers.SHARES[for_pass])
    model = load_model(aligner)
    if not (weights := folder / "vocoder.pt").exists():
        speech = list(spoken(planner, ([0, index] for index in range(whole)), whole=True))
        write_chunk(folder / "chunk-whole.jsonl", speech, model)
        trained = train_vocoder([(said, plan.style) for plan, said in speech], _VOCODER_UPDATES)
        torch.save(trained.state_dict(), weights)
    vocoder = Vocoder()
    vocoder.load_state_dict(torch.load(weights))
    chunks, count = [folder / "chunk-whole.jsonl"], quick // _CHUNK
    for chunk in range(draw * count, (draw + 1) * count):
        chunks.append(write_quick_chunk(folder, chunk, planner, vocoder, model))
    (folder / "speech.jsonl").write_text("".join(chunk.read_text() for chunk in chunks))


if __name__ == "__main__":
    main()
