"""Stage 4: which clips the scenes are drawn from, and in what shares."""

from collections.abc import Sequence

from digitwire_training.common.clips import Clip
from digitwire_training.whole_words.hmm import alignment
from digitwire_training.whole_words.scenes.joining import ClipGroup
from digitwire_training.whole_words.scenes.supply import Scenes
from digitwire_training.whole_words.scenes.surroundings import Surroundings
from digitwire_training.whole_words.stages.aligner import STATES_PER_WORD
from digitwire_training.whole_words.stages.inputs import Inputs

_SYNTHETIC_SHARE = 0.08
_ENDINGS = {"oh": ("no", "go")}  # rare words, and other words that end in them
_ENDINGS_SHARE = 0.025


def gather_scenes(
    inputs: Inputs,
    words: Sequence[str],
    aligned: list[list[Clip]],
    other_speech: list[Clip],
    surroundings: Surroundings | None,
) -> Scenes:
    """`aligned` has a group for each manifest, then the synthetic strings if there are any."""
    recorded, synthetic = aligned[: len(inputs.manifests)], aligned[len(inputs.manifests) :]
    endings = [
        alignment.word_from_ending(clip, words.index(word), STATES_PER_WORD)
        for word, carriers in _ENDINGS.items()
        for clip in other_speech
        if word in words and clip.text in carriers
    ]
    extras = [(group, _SYNTHETIC_SHARE) for group in synthetic]
    extras.append(([clip for clip in endings if clip], _ENDINGS_SHARE))
    return Scenes(
        [ClipGroup(group) for group in recorded if group],
        [(ClipGroup(group), share) for group, share in extras if group],
        other_speech,
        surroundings,
        inputs.seed,
    )
