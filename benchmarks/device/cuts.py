"""How often the client refuses a live number that was cut, and one that was whole.

    python -m benchmarks.device.cuts MANIFEST...

Each row that is recognised rightly is cut at a random time between the middles of its first and
last words. The recogniser's own refusals are turned off, so the figures are the client's alone.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from digitwire_client import Client, Options, Result
from digitwire_client.audio.blocks import Samples
from digitwire_client.audio.cuts import Cuts
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples

_OPTIONS = Options(model="numbers-fast", min_confidence=0)
_ROWS = 80  # of each manifest, at most


class Trial(NamedTuple):
    kind: str
    earlier: Samples
    samples: Samples
    stops: bool
    result: Result

    def is_refused(self) -> bool:
        cuts = Cuts()
        cuts.note_earlier(self.earlier[:, None], SAMPLE_RATE)
        cuts.note_audio(self.samples, 0.0)
        if self.stops:
            cuts.note_stop(len(self.samples) / SAMPLE_RATE)
        return cuts.may_truncate(self.result, _OPTIONS.endpoint_silence)


def trials(client: Client, manifest: Path) -> Iterator[Trial]:
    rng, rows = np.random.default_rng(0), read_manifest(manifest)
    for index in rng.permutation(len(rows))[:_ROWS]:
        samples = load_samples(rows[index]).astype(np.float32)
        words = client.recognize(samples, rate=SAMPLE_RATE, options=_OPTIONS).words
        if len(words) < 2 or len(words) != len(rows[index].words):
            continue
        first, last = ((word.start + word.end) / 2 for word in (words[0], words[-1]))
        cut = round(rng.uniform(first, last) * SAMPLE_RATE)
        # The room's sound is the row's own quietest tenth of a second, over and over.
        tenths = samples[: len(samples) // 800 * 800].reshape(-1, 800)
        room = np.tile(tenths[tenths.std(axis=1).argmin()], 15)
        begin, end = round(words[0].start * SAMPLE_RATE), round(words[-1].end * SAMPLE_RATE)
        before, after = np.append(room, samples[:begin]), np.append(samples[end:], room)
        number, none, half = samples[begin:end], samples[:0], SAMPLE_RATE // 2
        for kind, earlier, parts, stops in (
            ("cut: the source stops", none, [room, samples[:cut]], True),
            ("cut: began before, and was heard", samples[:cut], [samples[cut:], room], False),
            ("cut: began before the source", none, [samples[cut:], room], False),
            ("whole: stops 0.25 s later", none, [before, number, after[: half // 2]], True),
            ("whole: stops 0.5 s later", none, [before, number, after[:half]], True),
            ("whole: starts after 0.25 s", room, [before[-half // 2 :], number, after], False),
            ("whole: source starts 0.5 s before", none, [before[-half:], number, after], False),
        ):
            heard = np.concatenate(parts)
            result = client.recognize(heard, rate=SAMPLE_RATE, options=_OPTIONS)
            if result.status == "match":
                yield Trial(kind, earlier, heard, stops, result)


def main(manifests: list[str]) -> None:
    refusals = defaultdict(list)
    with Client() as client:
        for manifest in manifests:
            for trial in trials(client, Path(manifest)):
                refusals[trial.kind].append(trial.is_refused())
    for kind, refused in refusals.items():
        print(f"{kind}: refused {sum(refused)} of {len(refused)}")


if __name__ == "__main__":
    main(sys.argv[1:])
