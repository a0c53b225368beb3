from typing import get_args

import pytest

from digitwire_shared.results import AudioWarning, Reason, Result, result_from_wire, to_response
from digitwire_shared.v1 import recognizer_pb2 as pb


@pytest.mark.parametrize(
    "result",
    [
        Result("match", "4071", heard="4071", warnings=get_args(AudioWarning)),
        Result("match", "8005", heard="805"),
        Result("no-input", warnings=("quiet",)),
        *(Result("no-match", heard="15217", reason=reason) for reason in get_args(Reason)),
    ],
)
def test_the_explanation_crosses_the_wire(result):
    data = to_response(result).SerializeToString()
    assert result_from_wire(pb.RecognizeResponse.FromString(data).result) == result


def test_a_clean_match_pays_two_bytes_for_it():
    bare, explained = (to_response(Result("match", "4071", heard=h)) for h in ("", "4071"))
    assert explained.ByteSize() == bare.ByteSize() + 2


def test_an_older_server_leaves_it_empty_and_a_newer_ones_values_are_ignored():
    older = pb.Result(status=pb.Result.MATCH, digits="4071")
    assert result_from_wire(older) == Result("match", "4071")
    newer = pb.Result(status=pb.Result.NO_MATCH, reason=99, warnings=64 + pb.Result.NOISY)
    assert result_from_wire(newer) == Result("no-match", warnings=("noisy",))
