from dataclasses import replace

import pytest

from digitwire_server.model import load_model, model_from_bytes, shipped_names
from digitwire_shared.errors import InputError
from service import fuzzing


@pytest.mark.parametrize("target", fuzzing.TARGETS)
def test_mutated_input_works_or_is_refused(target):
    if target is fuzzing.fuzz_profile and not any(
        load_model(name).accepts_profiles for name in shipped_names()
    ):
        pytest.skip("no shipped model takes speaker profiles")
    accepted = [fuzzing.run(target, seed) for seed in range(80)]
    assert any(accepted)  # or the fuzzer never got past the first check


# What longer runs found.
MODEL_FINDINGS = {
    "lone surrogate in the name": {"name": "\ud800"},
    "lone surrogate in the description": {"description": "\ud800"},
}


@pytest.mark.parametrize("finding", MODEL_FINDINGS)
def test_a_model_file_that_once_got_through_is_refused(finding):
    archive = fuzzing.model_archive("gmm")
    damaged = replace(archive, meta={**archive.meta, **MODEL_FINDINGS[finding]})
    with pytest.raises(InputError, match="damaged"):
        model_from_bytes(fuzzing.stored(damaged))
