"""Makes the sentences that keep a speaker profile from hearing numbers in talk. Needs flite."""

from itertools import cycle

import numpy as np

from digitwire_server.acoustic.decoy_talk import DECOY_PATH, DECOY_STEP
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import compute_features
from digitwire_training.common import channels
from digitwire_training.common.synthetic import PITCHES, synthesise

# Many of their words sound like digits.
SENTENCES = (
    "I want to go for a walk before the night is over.",
    "We were too late to see what she had won.",
    "Is there anyone who knows a way to fix it?",
    "They ate their dinner in the evening and went home.",
    "It's fine, I was only waiting for you to phone.",
    "The tree by the door is sick, so it has to go.",
    "None of them seem to have time for tea.",
    "Heaven knows why the train is so slow tonight.",
    "You ought to wait for the next line, I think.",
    "He sat on the floor and tried to sign his name.",
    "Where do you keep the sticks for the fire?",
    "She thought it was free, or at least nearly so.",
    "Hello. Sorry. Tree. Go. Wow. Nice.",
    "Fine. Door. Who. Eat. Run. Self.",
    "My wife and I often drive through the forest.",
    "Turn to the right, then follow the main road.",
)


def main() -> None:
    rng, codec, codes = np.random.default_rng(0), default_codec(), []
    for sentence, voice in zip(SENTENCES, cycle(PITCHES), strict=False):
        samples = synthesise(sentence, voice, rng.uniform(0.9, 1.3), rng.uniform(*PITCHES[voice]))
        samples = channels.reverberate(samples, rng, rng.uniform(0.15, 0.5), rng.uniform(0, 12))
        hiss = np.convolve(rng.normal(size=len(samples)), np.ones(3), "same")
        samples = channels.add_noise(samples, hiss, rng.uniform(12, 35))
        features = compute_features(samples, codec.filterbank, DECOY_STEP)
        codes.append(codec.quantizer()(features, DECOY_STEP))
    np.savez_compressed(DECOY_PATH, *codes)


if __name__ == "__main__":
    main()
