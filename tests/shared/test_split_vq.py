import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_shared.bitstream import pack, unpack
from digitwire_shared.codecs import codec_from_bytes, default_codec
from digitwire_shared.codecs.split_vq import PAIRS
from digitwire_shared.errors import InputError

CODEC = default_codec()


def test_each_pair_goes_to_its_nearest_entry():
    features = np.random.default_rng(0).normal(0, 15, (200, 14))
    codes = CODEC.quantize(features)
    for index, (pair, book) in enumerate(zip(PAIRS, CODEC.codebooks, strict=True)):
        weights = CODEC.archive.arrays["weights"][index]
        nearest = ((features[:, None, pair] - book) ** 2 @ weights).argmin(axis=1)
        assert np.array_equal(codes[:, index], nearest)
        assert np.array_equal(CODEC.decode(codes)[:, pair], book[nearest])


@given(st.integers(0, 50), st.integers(0, 1000))
def test_frames_take_44_bits_and_come_back(count, seed):
    limits = 1 << np.array(CODEC.field_bits)
    codes = np.random.default_rng(seed).integers(limits, size=(count, 7)).astype(np.uint8)
    payload = pack(codes, CODEC.field_bits)
    assert len(payload) == -(-44 * count // 8)
    assert np.array_equal(unpack(payload, count, CODEC.field_bits), codes)


def test_bit_order():
    codes = np.array([[1, 2, 3, 4, 5, 63, 0xA5]], np.uint8)
    assert pack(codes, CODEC.field_bits).hex() == "0420c417fa50"


def test_truncated_payload_is_named():
    with pytest.raises(InputError, match="truncated: 2 frames take 11 bytes, not 10"):
        unpack(bytes(10), 2, CODEC.field_bits)


def test_hash_follows_the_content():
    assert codec_from_bytes(CODEC.to_bytes()).hash == CODEC.hash
    arrays = dict(CODEC.archive.arrays)
    arrays["codebook3"] = arrays["codebook3"] + np.float32(0.01)
    assert type(CODEC)(arrays).hash != CODEC.hash
