"""The firmware in QEMU, against a real server. Its instruction counts repeat exactly."""

import numpy as np
import pytest

from benchmarks.harness.c_client import CORES, built, emulate, library_size, run

pytestmark = pytest.mark.parametrize("core", CORES)
INSTRUCTIONS = {"m4f": 20_000, "m0plus": 80_000}


def test_it_hears_each_number_within_its_budget(core, http_address, wav, speak):
    numbers = np.concatenate([speak("4071", before=3, after=2), speak("9265")])
    heard, figures = emulate(core, f"ws://{http_address}", wav(numbers), "--continuous")
    assert heard == ["4071", "9265"]
    assert 5000 < figures["instructions a frame"] < INSTRUCTIONS[core]
    assert figures["bytes of stack"] > 1032  # the spectrum alone
    assert figures["bytes of state"] + figures["bytes of stack"] < 6000


def test_16_khz_another_step_and_a_grammar(core, http_address, wav, speak):
    flags = "-D", 3, "--grammar", "list:4071,5000"
    assert emulate(core, f"ws://{http_address}", wav(speak("4071"), 16000), *flags)[0] == ["4071"]


def test_the_library_is_small_and_stands_alone(core):
    flash, static_ram = library_size(core)
    assert 8000 < flash < 24_000
    assert static_ram == 0
    needed = run("arm-none-eabi-nm", "-uj", built(core) / "libdigitwire.a").decode().split()
    foreign = {name for name in needed if not name.startswith(("digitwire_", "__gnu_thumb1_"))}
    integer_helpers = {f"__aeabi_{name}" for name in ("idiv", "idivmod", "uidiv", "uidivmod")}
    assert foreign <= {"memcpy", "memset", "strlen", *integer_helpers}
