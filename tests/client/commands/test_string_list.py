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
        'N\xfamero;\n"01-23";\n;\n="4071";\n'.encode("cp1252"),
        "# allowed\n(01) 23\nFOUR oh seven one\n",
        "0123, 4071\n",
        "0123 # office, 2nd floor\n4071 // home",
        "Office: 0123\n4071 (home)",
        "Room 12 - 0123\nhome=4071",
        "1. 0123\n2) Home: 4071",
        "1 0123\n2 4071",
        "01 0123\n02 4071",
        "#1 0123\n#2: 4071",
        "a) 0123\n[2] 4071",
        "0123 -- office\n4071 (2nd floor)",
        "0123    office\nhome    4071",
        "PINs\n----\n'0123'\n'4071",
        '[\n  "0123",\n  "4071"\n]',
        "- 0123\n\u2022 4071",
        'Door codes\n\nName,PIN\n"Doe, Jo",0123\nRoom 12,4071',
        ",pin\n0,0123\n1,4071",
        "0123\tann\n4071\tbob",
        "Kunden\n\u0660\u0661\u0662\u0663\n4071.",
    ],
)
def test_lists_as_people_save_them(read, content):
    assert read(content) == ["0123", "4071"]


@pytest.mark.parametrize(
    ("content", "strings"),
    [
        ("star 69\n4071958", "star 69,4071958"),
        ("Star 69\n4071958", "star 69,4071958"),
        ("yes\nno\n1\n2", "yes,no,1,2"),
        ("Yes\n1\n2", "yes,1,2"),
        ("up\nlist\ndown", "up,list,down"),
        ("น้ำ", "น้ำ"),
        ("left\n1\n2", "left,1,2"),
        ("PIN 4071\n5535", "pin 4071,5535"),
        ("तीन\nचार", "तीन,चार"),
        ("1. 4071958", "4071958"),
        ("4,071,958", "4071958"),
        ('4,071,958\n"5,535"', "4071958,5535"),
        ("+44 20 7946 0958\n020 7946 0958\n07700 900123", "442079460958,02079460958,07700900123"),
        ("(555) 123-4567\n555.123.4568\n555 123 4569", "5551234567,5551234568,5551234569"),
        ("4111 1111 1111 1111\n4 0 7", "4111111111111111,407"),
        ("12.5", "12.5"),
        ("1.5\n2.5\n3.0", "1.5,2.5,3.0"),
        ("1. 12.5\n2. 0.75 # low", "12.5,0.75"),
        ("12.5, 7", "12.5,7"),
        (".5\n555.1234", "0.5,555.1234"),
        ("4'071'958", "4071958"),
        ("One hundred and five\nTwenty-one\n4071", "1 hundred and 5,twenty 1,4071"),
    ],
)
def test_what_has_one_reading_is_read(read, content, strings):
    assert read(content) == strings.split(",")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("4071958 5535 15217", "one string or 3"),
        ("1234 5678", "one string or 2"),
        ("4071958/5535", "one string or 2"),
        ("4071958 553", "one string or 2"),
        ("101 102 103 104", "one string or 4"),
        ("1000-1999", "range"),
        ("-5", "negative"),
        ("2 4071958", "the line's number"),
        ("(2) 4071958", "the line's number"),
        ("555.1234", "phone number or a decimal"),
        ("123,456", "one number or 2"),
        ("12,5", "one number or 2"),
        ("12.5 13", "decimal point"),
        ("555. 1234", "the line's number"),
        ("4071,5535", "2 columns"),
        ("star 69,4071", "2 columns"),
        ("12,ann", "2 columns"),
        ("4.07E+11", "spreadsheet"),
        ("4,07E+11", "spreadsheet"),
        ("4071.0", "spreadsheet"),
        ("3?4", "not a string"),
        ("4071#", "not a string"),
        ('"4071', "quotation mark"),
    ],
)
def test_what_has_two_readings_is_refused_by_its_line(read, line, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read(f"99\n{line}\n")


@pytest.mark.parametrize("content", ["1,5\n2,5", "1,left\n2,right", "1.4071958\n2.5535"])
def test_a_first_column_that_counts_up_may_belong_to_the_strings(read, content):
    with pytest.raises(InputError, match="line 1: "):
        read(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "no strings"), ("\n".join(map(str, range(10_001))), "more than 10,000")],
    ids=["empty", "long"],
)
def test_the_size_of_a_list(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("line", ["PIN", "Operator", "#5535", "# 55 old", "1.5535", "office 5535"])
def test_a_guess_is_never_silent(read, capsys, line):
    assert read(f"{line}\n4071")[-1] == "4071"
    assert "line 1: took" in capsys.readouterr().err


def test_a_single_line_of_groups_is_not_joined_in_silence(read, capsys):
    assert read("407 553 152") == ["407553152"]
    assert "for one string" in capsys.readouterr().err


@given(
    st.lists(st.from_regex(r"[0-9]{3,12}(\.[1-9])?", fullmatch=True), min_size=2, unique=True),
    st.sampled_from(
        ["{}", "{} # no. {n}", "{n}. {}", "Door {n}: {}", "Ann;{}", '"{}",', "{n}\t{}"]
    ),
)
def test_no_layout_loses_a_string(read, strings, layout):
    assert read("\n".join(layout.format(s, n=n) for n, s in enumerate(strings, 1))) == strings


@pytest.mark.parametrize(
    "content",
    [
        "Name,PIN\nAnn,0123\nBob,n/a\nCy,4071",
        "Bob,N/A\nAnn,0123\nCy,4071",
        "Kunden\n0123\nn/a\n4071",
        "1,Ann,0123\n2,Bob,#N/A\n3,Cy,4071",
        "Ann: 0123\nBob: none\nCy: 4071",
        "Ann;0123\nBob;-\nCy;4071;-",
    ],
)
def test_a_row_with_a_placeholder_is_left_out_with_a_note(read, capsys, content):
    assert read(content) == ["0123", "4071"]
    assert "holds no string" in capsys.readouterr().err


def test_a_row_with_no_number_is_not_said_to_have_two(read):
    with pytest.raises(InputError, match="line 2: no column of 'Bob,ask him' holds a number"):
        read("Ann,0123\nBob,ask him")
    assert read("all\nnone") == ["all", "none"]
