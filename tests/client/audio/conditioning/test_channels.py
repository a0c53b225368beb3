import numpy as np
import pytest
import soundfile

from digitwire_client import InputError, Options
from digitwire_client.audio.sources import chunk_audio


@pytest.fixture(scope="module")
def call(speak):
    """Two parties, one on each channel."""
    caller, agent = speak("369258"), speak("7", before=1.5)
    return np.stack((caller, np.pad(agent, (0, len(caller) - len(agent)))), 1)


def test_a_channel_is_chosen_by_its_number(cli, client, call, tmp_path):
    soundfile.write(tmp_path / "call.wav", call, 8000)
    assert cli(tmp_path / "call.wav", "--channel", 1).stdout == "369258\n"
    assert client.recognize(call, rate=8000, options=Options(channel=2)).digits == "7"
    assert "no channel 3" in cli(tmp_path / "call.wav", "--channel", 3).stderr
    with pytest.raises(InputError, match="from 1"):
        Options(channel=0)


def beside(first, second):
    size = max(len(first), len(second))
    both = np.stack([np.pad(side, (0, size - len(side))) for side in (first, second)], 1)
    return both + np.random.default_rng(1).normal(0, 3e-4, both.shape)


def test_two_parties_are_refused_and_no_piece_of_the_number_is_printed(cli, call, tmp_path):
    soundfile.write(tmp_path / "call.wav", call, 8000)
    for flags in [], ["--continuous"]:
        run = cli(tmp_path / "call.wav", *flags)
        assert (run.exit_code, run.stdout) == (1, "")
        assert "two parties" in run.stderr and "--channel" in run.stderr


@pytest.mark.parametrize(
    ("digits", "start", "gain", "leak", "volume"),
    [
        ("7", 1.5, 2, 0, 1),
        ("7", 1.5, 0.2, 0, 1),
        ("7", 1.5, 1, 0.1, 1),
        ("7", 1.5, 1, 0, 0.01),
        ("407195", 0.25, 1, 0, 1),
        ("40", 5, 1, 0, 1),
    ],
    ids=["loud", "faint", "crosstalk", "quiet file", "both at once", "in turn"],
)
def test_any_second_party_is_noticed(speak, digits, start, gain, leak, volume):
    both = beside(speak("369258"), gain * speak(digits, before=start))
    with pytest.raises(InputError, match="two parties, on channels 1 and 2"):
        list(chunk_audio(volume * (both + leak * both[:, ::-1]), 8000))


@pytest.mark.parametrize("kind", ["late", "dull", "room", "hiss", "click"])
def test_one_party_heard_differently_is_recognised(client, speak, kind):
    speech, rng = speak("369258"), np.random.default_rng(0)
    echo = rng.normal(size=3000) * np.exp(-np.arange(3000) / 500) / 50
    other = {
        "late": np.pad(speech, (400, 0)),
        "dull": np.convolve(speech, np.ones(8) / 8),
        "room": np.convolve(speech, echo),
        "hiss": rng.normal(0, 0.003, len(speech)),
        "click": np.pad(rng.uniform(-20, 20, 80), (10_000, 0)),
    }[kind]
    assert client.recognize(beside(speech, other), rate=8000).digits == "369258"
