import numpy as np
import pytest
import soundfile

from digitwire_client import InputError, Options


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
