"""Delimited text, in the forms people save it. All the data here are made up."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import read_photons

from pybayesrr import InputError, Record
from pybayesrr._io import read, read_groups
from pybayesrr._io.formats import delimited, text

HEADER, ROWS = "t_us,atoms,trials\n", "0,98,100\n2.5,80,90\n22,41,100\n"
CLEAN = HEADER + ROWS
RECORD = Record([0, 2.5e-6, 22e-6], [98, 80, 41], [100, 90, 100])
BY_POSITION = {"columns": {"time": 0, "atoms": 1, "trials": 2}, "time_unit": "us"}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def parse(content, **options):
    return read(io.StringIO(content), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN.replace("\n", "\n\n  \n,,\n"),
        CLEAN.replace("\n", ",\n"),
        HEADER + ROWS.replace("\n", ",,\n"),
        CLEAN.replace(",", ", "),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", "   ")),
        *(CLEAN.replace(",", s).replace(".", ",") for s in ("\t", ";", " ")),
        '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
        CLEAN.replace("2.5", '"2,5"'),
        CLEAN.replace("98", "98.0").replace("90", "9e1").replace("41", "４１"),
        "Scan of 5 May\n\nDepth,290\nRange,0,22\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        ",outcome,outcome\n" + CLEAN,
        "# 3 rows\n# " + HEADER + "# ------\n" + ROWS,
        "% t_us atoms trials\n" + ROWS,
        "#\t" + CLEAN.replace(",", "\t"),
        CLEAN.replace("2.5", "# relocked, 1, 2\n2.5"),
        CLEAN.replace("90", "90 # relocked"),
        CLEAN.replace(",", " ").replace("90", "90 # relocked twice"),
        CLEAN.replace("2.5", HEADER + "2.5"),
        "time,atoms,trials\nµs,-,-\n" + ROWS,
        HEADER + "[us],,\n" + ROWS,
        HEADER + "----,-----,------\n" + ROWS,
        "time,atoms,trials\n0,98,100\n2.5 µs,80,90\n22us,41,100\n",
        "Release time (µs)  Atom number  Shots\n" + ROWS.replace(",", " "),
        "t [us] atoms trials\n" + ROWS.replace(",", " "),
        'No,trials,note,atoms,t_us\n1,100,"a, b",98,0\n2,90,,80,2.5\n3,100,5" #2,41,22\n',
    ],
)
def test_every_form_gives_the_clean_result(content):
    record = parse(content)
    assert (record, record.flags) == (RECORD, ())


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"],
)
def test_encodings(tmp_path, encoding):
    path = tmp_path / "scan.csv"
    path.write_bytes(CLEAN.replace("t_us", "t (µs)").encode(encoding))
    with path.open("rb") as file:
        assert read(path) == read(str(path)) == read(file) == RECORD


def test_a_stray_byte_spoils_nothing_else():
    assert read(io.BytesIO(b"# \xe9\n" + CLEAN.replace("us", "µs").encode())) == RECORD


@pytest.mark.parametrize("name", ["t (µs)".encode("cp437"), b"t_?s"])
def test_a_garbled_unit_is_asked_for(name):
    data = CLEAN.encode().replace(b"t_us", name)
    with pytest.raises(InputError, match="time_unit="):
        read(io.BytesIO(data), columns={"time": 0})
    assert read(io.BytesIO(data), columns={"time": 0}, time_unit="us") == RECORD


@pytest.mark.parametrize("above", ["", "\n", "Scan of 5 May\n", "# atoms versus time\n"])
def test_a_table_without_a_header_needs_positions(above):
    assert parse(above + ROWS, **BY_POSITION) == RECORD
    with pytest.raises(InputError, match="columns="):
        parse(above + ROWS, time_unit="us")


def test_the_numbered_header_of_pandas_is_not_a_row():
    record = parse(",0,1\n0,5,1\n1,6,0\n", columns={"time": 1, "atoms": 2}, time_unit="us")
    assert record == Record([5e-6, 6e-6], [1, 0])


@pytest.mark.parametrize(
    "row", ["5,,100", "5,NaN,100", "n/a,1,2", "#N/A,1,2", "5,#DIV/0!,2", "5,-,2", "5,1"]
)
@pytest.mark.parametrize("line", [2, 5])
def test_rows_with_missing_values_are_reported(row, line):
    lines = CLEAN.splitlines()
    lines.insert(line - 1, row)
    record = parse("\n".join(lines))
    assert record == RECORD
    assert "1 of 4 rows" in record.advice["missing-rows"]
    assert f"(line {line})" in record.advice["missing-rows"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (HEADER, "no rows"),
        (HEADER + "5,,\n", "every row lacks"),
        (HEADER + "oops,1,2\n" + ROWS, "line 2, column 't_us': 'oops' is not a finite number"),
        (CLEAN + "\n# x\n5,inf,2\n", "line 7, column 'atoms': 'inf' is not a finite"),
        (CLEAN + "5,1_0,20\n", "line 5, column 'atoms': '1_0'"),
        (CLEAN + "Note,219,290\n", "line 5, column 't_us': 'Note'"),
        (CLEAN + "2,5,80,90\n", "line 5: it has 4 cells"),
        (HEADER + "2,5,80,90\n3,5,70,90\n", "line 2: it has 4 cells"),
        (CLEAN + '5,1,"2\n6,1,2"\n', "line 5: a quoted cell"),
        (CLEAN + "5 ms,1,2\n", "line 5, column 't_us': '5 ms' is not in the unit"),
        (HEADER + "5 ms,1,2\n", "its name says us, but it holds ms"),
        ("t_us\tatoms\ttrials\n5\t1\t1,000\n", "line 2, column 'trials': '1,000' is ambiguous"),
        ("t_us;atoms;trials\n5;1;1.000\n", "'1.000' is ambiguous"),
        ("t_us;atoms;trials\n2,5;1;1.000\n", "'1.000' is ambiguous"),
        (CLEAN * 5 + "\0\0", "line 21: this is not text"),
        pytest.param(CLEAN + "1" * (text.MAX_LINE + 1), "line 5: the line is longer", id="long"),
    ],
)
def test_bad_text_is_refused_with_its_place(tmp_path, content, message):
    path = tmp_path / "scan.csv"
    path.write_bytes(content.encode())
    with pytest.raises(InputError, match=message) as caught:
        read(path)
    assert str(caught.value).startswith(str(path))


def test_other_cells_settle_the_decimal_mark():
    assert parse("t_us;atoms\n0,5;1\n1,250;0\n").times.tolist() == [0.5e-6, 1.25e-6]
    assert parse("t_us;atoms\n0.5;1\n1.250;0\n").times.tolist() == [0.5e-6, 1.25e-6]
    assert parse("t_ns;atoms\n1.250,5;1.000.000\n") == Record([1250.5e-9], [10**6])
    assert parse("t_us;atoms\n5;1\xa0250\n").atoms.tolist() == [1250]


def test_limits_on_size(monkeypatch):
    monkeypatch.setattr(text, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 lines"):
        parse(CLEAN)
    monkeypatch.setattr("pybayesrr._io.formats.file.MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        parse(CLEAN)


def test_a_plain_table_is_not_parsed_cell_by_cell(monkeypatch):
    monkeypatch.delattr(delimited, "parse_columns")
    assert parse("# note\nrun," + HEADER + "a,0,98,100\nb,2.5,80,90\nc,22,41,100\n") == RECORD


def outcome(function, data, *arguments, **options):
    try:
        result = function(io.BytesIO(data), *arguments, **options)
    except InputError as error:
        result = error
    if isinstance(result, InputError):
        assert len(str(result).splitlines()) < 16
        return str(result)
    if isinstance(result, Record):
        assert result == Record(result.times, result.atoms, result.trials)
        return result, result.advice
    return result


CELLS = st.sampled_from(
    [
        "0",
        "1",
        "2",
        "0",
        "1",
        "20",
        "0.5",
        ".25",
        "1.",
        "+1",
        "-0",
        "-1",
        " 3 ",
        "1e1",
        "1e300",
        "1e-300",
        "1e999",
        "1,5",
        "1,000",
        "nan",
        "-nan",
        "inf",
        "1_0",
        "0x1",
        "",
        "true",
        "50%",
        "5 us",
        "x",
        "#",
        '"',
        '"1"',
        "é",
        "\xa0",
        "\x0c",
        "\x1c",
        "\u2028",
        "-",
        "//",
    ]
)
HEADERS = st.sampled_from(
    ["t_us atoms trials", "t_us p error", "t_us x atoms", "x t_us atoms", "t_us mean_atoms shots"]
)


@st.composite
def tables(draw):
    separator = draw(st.sampled_from([",", ";", "\t", " "]))
    row = st.one_of(st.lists(CELLS, min_size=3, max_size=3), st.lists(CELLS, max_size=4))
    rows = [draw(HEADERS).split(), ["1.5", "1", "2"], *draw(st.lists(row, max_size=3))]
    return "\n".join(map(separator.join, rows)).encode()


@seeded
@given(tables())
def test_the_fast_and_the_careful_path_agree(data):
    fast = outcome(read, data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited.TextTable, "_plain", lambda self, types: None)
        assert outcome(read, data) == fast


@seeded
@given(
    st.one_of(st.just(b""), tables(), st.sampled_from([b"\xff\xfe", b"\x93NUMPY", b"PK\x03\x04"])),
    st.binary(max_size=40),
    st.integers(0, 60),
    st.sampled_from([{}, {"trials": 4}, BY_POSITION]),
)
def test_any_bytes_give_a_record_or_an_input_error(base, noise, at, options):
    data = base[:at] + noise + base[at:]
    assert isinstance(outcome(read, data, **options), str | tuple)
    assert isinstance(outcome(read_groups, data, 0, **options), str | dict)
    assert len(outcome(read_photons, data, 0)) > 0
