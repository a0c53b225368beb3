import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_client.commands.string_list import read_list_grammar
from digitwire_shared.errors import InputError


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "list"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_list_grammar(path).removeprefix("list:").split(",")

    return read


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf0123\r\n\r\n4071 \r\n0123\r\n",
        "0123\r4071\r".encode("utf-16"),
        'sep=;\nN\xfamero;\n"01-23";\n;\n="4071";\n'.encode("cp1252"),
        "# allowed\n(01) 23\nFOUR oh seven one\n",
        "0123, 4071\n",
        "0123 # office, 2nd floor\n4071 // home",
        "PINs\n'0123'\n'4071",
        "PIN1\n01\u201323\n40\xa071",
        'Name,PIN\n"Doe, Jo",0123\nRoom 12,4071',
        "0123\tann\n4071\tbob",
        "Al|0123\nJo Li|4071",
        "Kunden\n0123\n4071",
    ],
)
def test_lists_as_people_save_them(read, content):
    assert read(content) == ["0123", "4071"]


@pytest.mark.parametrize(
    ("content", "entries"),
    [
        ("Star 69\n4071958", "star 69,4071958"),
        ("star 69,4071", "star 69,4071"),
        ("Yes\nno\n1\n2", "yes,no,1,2"),
        ("left\n1\n2", "left,1,2"),
        ("तीन\nน้ำ", "तीन,น้ำ"),
        ("+44 20 7946 0958\n020 7946 0958\n07700 900123", "442079460958,02079460958,07700900123"),
        ("(555) 123-4567\n555.123.4568\n555 123 4569", "5551234567,5551234568,5551234569"),
        ("4111 1111 1111 1111\n4 0 7", "4111111111111111,407"),
        ("1.5\n.5\n3.0", "1.5,0.5,3.0"),
        ("One hundred and five\nTwenty-one\n4071", "1 hundred and 5,twenty 1,4071"),
        ("B472\nb-473\nAB12 CDE\n4071\nID1234\n4E7", "B472,B473,AB12CDE,4071,ID1234,4E7"),
        ("A1\nB2", "A1,B2"),
        ("ID\nB472", "B472"),
        ("METER,OWNER\nB472,ANN\nC19,AL", "B472,C19"),
        ("Flat 2,B472\nJo,C19", "B472,C19"),
    ],
)
def test_what_has_one_reading_is_read(read, content, entries):
    assert read(content) == entries.split(",")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1234 5678", "several entries"),
        ("4071958 553", "several entries"),
        ("101 102 103 104", "several entries"),
        ("B472 C193", "several entries"),
        ("1000-1999", "range"),
        ("2 4071958", "a line's number"),
        ("(2) 4071958", "a line's number"),
        ("ANN 4071", "a name and a number"),
        ("555.1234", "phone number or a decimal"),
        ("123,456", "one number or more"),
        ("12,5", "one number or more"),
        ("4071,5535", "exactly one column"),
        ("B472,5535", "exactly one column"),
        ("Ann,5535", "the same in each row"),
        ("4.07E+11", "spreadsheet"),
        ('"4071', "quotation mark"),
        *(
            (line, "is not one number")
            for line in (
                *("-5", "- 4071", "2. 4071", "12) 4071", "4071958/5535", "12.5 13", "3?4", "4071#"),
                *("#5535", "n/a", "Office: 4071", "Jo Li", "Jo 4071", "J"),
            )
        ),
    ],
)
def test_anything_else_is_refused_by_its_line(read, line, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read(f"99\n{line}\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no entries"),
        *((heading, "only a heading") for heading in ("name,pin", "ID", "Name;PIN1\n;\n")),
        ("name,pin\nAL,\nJO,", "line 2: exactly one column"),
        ("Ann,0123\nBob,n/a", "line 2: exactly one column"),
        ("1,Ann\n2,Bob", "line 1: the only numbers count the rows"),
        ("123.0\n4071.0", "spreadsheet"),
        pytest.param("\n".join(map(str, range(10_001))), "more than 10,000", id="long"),
        pytest.param("1" * 400_000, "too large", id="wide"),
    ],
)
def test_a_file_that_is_no_list(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_heading_is_not_dropped_in_silence(read, capsys):
    assert read("Operator\n4071") == ["4071"]
    assert "line 1: took 'Operator' for a heading" in capsys.readouterr().err


@given(
    st.lists(
        st.from_regex(r"[0-9]{3,12}(\.[1-9])?|[A-Z]{1,2}[0-9]{2,4}", fullmatch=True),
        min_size=2,
        unique=True,
    ),
    st.sampled_from(["{}", "{} # no. {n}", "Door {n},{}", "Ann;{}", '"{}",', "{}\tBOB"]),
)
def test_no_layout_loses_an_entry(read, entries, layout):
    assert read("\n".join(layout.format(e, n=n) for n, e in enumerate(entries, 1))) == entries
