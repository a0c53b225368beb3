import json

import numpy as np
import pytest
import soundfile

from digitwire_shared.vocabulary import DIGIT_WORDS


@pytest.fixture(scope="module")
def manifest(tmp_path_factory, speak):
    folder, rng, rows = tmp_path_factory.mktemp("speech"), np.random.default_rng(0), []
    for index in range(30):
        digits = "".join(rng.choice(list("147"), 1 + index % 3))
        soundfile.write(folder / f"{index}.wav", speak(digits), 8000)
        text = " ".join(DIGIT_WORDS[int(digit)] for digit in digits)
        rows.append({"audio_filepath": f"{index}.wav", "text": text, "speaker": "rms"})
    path = folder / "train.jsonl"
    path.write_text("\n".join(map(json.dumps, rows)))
    return path
