import io
import zipfile

import numpy as np
import pytest

from digitwire_shared.archive import Archive
from digitwire_shared.errors import InputError

ARCHIVE = Archive("codec", 1, {"kind": "x"}, {"a": np.arange(6.0).reshape(2, 3), "n": np.array(4)})


def with_member(name, content):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(ARCHIVE.to_bytes())) as old,
        zipfile.ZipFile(packed, "w") as new,
    ):
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return packed.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_round_trip_and_numpy_can_open_it():
    again = Archive.from_bytes(ARCHIVE.to_bytes(), "codec", 1)
    assert (again.hash, again.meta, again.arrays["n"].shape) == (ARCHIVE.hash, {"kind": "x"}, ())
    assert np.array_equal(np.load(io.BytesIO(ARCHIVE.to_bytes()))["a"], ARCHIVE.arrays["a"])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a digitwire codec file"),
        (ARCHIVE.to_bytes()[:-30], "damaged"),
        (with_member("a.npy", npy(np.ones((2, 3)))), "does not match its hash"),
        (with_member("a.npy", npy(np.array([{}], object))), "not a plain array"),
        (with_member("a.npy", npy(np.array([np.nan]))), "NaN"),
        (Archive("codec", 2, {}, {}).to_bytes(), "version 2.*upgrade"),
        (Archive("model", 1, {}, {}).to_bytes(), "not a 'model' file"),
        (Archive("codec", 1, {}, {"a": np.zeros(10_000)}).to_bytes(), "more than 5,000 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_name_their_fault(data, cause):
    with pytest.raises(InputError, match=cause):
        Archive.from_bytes(data, "codec", 1, max_bytes=5000)
