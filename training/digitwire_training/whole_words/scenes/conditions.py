"""How far training speech is taken from the recordings."""

from dataclasses import dataclass

from digitwire_training.common.colouring import Variety


@dataclass(frozen=True)
class Conditions:
    """Fields that name an effect hold the share of the scenes that get it."""

    manifest_exponent: float  # a manifest's share grows with this power of its word count
    fluent: float  # of the spliced strings: fast and run together
    cut_close: float  # of the whole clips: no silence left at all
    uncut: float  # of the whole clips: all of their silence
    breaths: float  # of the spliced strings: pauses keep the recordings' clicks and breaths
    no_margin: float  # of the ends of an utterance: speech starts or stops there
    longest_margin: int  # frames, but for a few longer ones
    new_voice: float  # another vocal tract and microphone
    voices: Variety
    channel: float  # real reverberation, clipping or GSM
    echo: float
    wander: float  # slowly changing colour
    noise: float
    lowest_snr: float  # dB


# A network starts on these conditions, and learns to ignore much. It is too small to master them.
HARSH = Conditions(
    manifest_exponent=0.5,
    fluent=0.7,
    cut_close=0.25,
    uncut=0.3,
    breaths=0.0,
    no_margin=0.25,
    longest_margin=35,
    new_voice=0.9,
    voices=Variety(child_voice=0.22, equaliser_depth=0.75),
    channel=0.25,
    echo=0.2,
    wander=0.5,
    noise=0.72,
    lowest_snr=-4,
)
VARIED = Conditions(
    manifest_exponent=0.62,
    fluent=0.5,
    cut_close=0.3,
    uncut=0.5,
    breaths=0.6,
    no_margin=0.14,
    longest_margin=45,
    new_voice=0.75,
    voices=Variety(child_voice=0.18, equaliser_depth=0.6),
    channel=0.13,
    echo=0.06,
    wander=0.3,
    noise=0.66,
    lowest_snr=-3,
)
# Harsher conditions than these would only widen the few Gaussians that a state has.
MILD = Conditions(
    manifest_exponent=0.62,
    fluent=0.55,
    cut_close=0.1,
    uncut=0.7,
    breaths=0.6,
    no_margin=0.1,
    longest_margin=60,
    new_voice=0.15,
    voices=Variety(child_voice=0.1, equaliser_depth=0.4),
    channel=0.03,
    echo=0.0,
    wander=0.0,
    noise=0.55,
    lowest_snr=-2,
)
