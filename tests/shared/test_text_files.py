import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text

WESTERN = ["José", "Müller", "número", "O\u2019Brien", "€", "n°", "½", "4071", ",", ";", " ", "\n"]
OTHER = ["तीन", "น้ำ", "三", "пять", "Łukasz"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "file"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@given(data=st.data())
def test_short_and_untidy_text_is_read_in_each_encoding(path, encoding, data):
    words = WESTERN if encoding == "cp1252" else WESTERN + OTHER
    text = "".join(data.draw(st.lists(st.sampled_from(words))))
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(path) == text


@pytest.mark.parametrize("data", [b"PK\3\4\x14\0\6\0", "4071".encode("utf-16-be"), b"\x81\x8d"])
def test_what_is_not_known_text_is_refused(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read_text(path)
