"""Whatever we write, we can read: all that `tell`, `tell_photons` and `Record.write` accept."""

import contextlib
import csv
import itertools
import os

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import SCAN, flagged_record, model_of

import pybayesrr as rr
from pybayesrr import _core

EXAMPLES = 12 * int(os.environ.get("PYBAYESRR_TEST_SEEDS", 1))
NUMBERS = itertools.count()
CAMERAS = [rr.PhotonCalibration(100 + k, 50, (8, 12), (0.5, 0.5)) for k in range(3)]
BARE = [rr.PhotonCalibration(-1e-300, 1), rr.PhotonCalibration(-3e17, 1e22)] * 2
MODELS = [model_of(rr.Poisson()), model_of(rr.SingleAtom())]

TIMES = st.floats(0, 0.09) | st.sampled_from(
    [-0.0, np.float32(-0.0), np.float32(2e-5), np.float16(1e-4), 5e-324, 0, False, "20 us", "-0 us"]
)
COUNTS = st.sampled_from(
    [0, 1, 1, True, False, np.True_, np.uint8(1), np.int32(300), 1.0, -0.0, np.float32(2), 10**14]
)
PHOTONS = (
    st.floats(80, 170)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from([-0.0, True, np.uint16(150), np.float32(99.1), 10**20, 1e16, -5e-324])
)
PIECES = [
    *("name: a\ntype: b", "name: a\ntype: matrix\nrows: 1", "x" * 200_000, "\n" * 400),
    *("pybayesrr journal 1", "# pybayesrr record 4", "flag fake: no", "#site label:9"),
    *("time_s,atoms,trials", "time_s;atoms", "t_ms\tatoms", "1,2,3", "calibration offset: 1"),
    *("a,=1+1", ";@A1", '\t"+A1"', ', "-A1"', ",'=1", ',"', "sep=;", "N/A", "\ufeff", "\ud800"),
    *("\n", "\r", "\0", "\x1a", "\x85", "µ", "{", "5"),
]
TEXTS = st.lists(st.sampled_from(PIECES) | st.text(max_size=5), max_size=5).map("".join)


@st.composite
def tellings(draw):
    """A model, a number of sites or 0, and the calls to make."""
    model, sites = draw(st.sampled_from(MODELS)), draw(st.integers(0, 3))
    cameras = draw(st.sampled_from([CAMERAS, CAMERAS, BARE]))
    camera = st.sampled_from([cameras[0], cameras[: sites or 1]])

    def each(values):
        return st.lists(values, min_size=sites, max_size=sites) if sites else values

    before = st.none() | each(PHOTONS) if model is MODELS[1] else st.none()
    counted = st.tuples(st.just("tell"), TIMES, each(COUNTS), each(COUNTS))
    imaged = st.tuples(st.just("tell_photons"), TIMES, each(PHOTONS), camera, before)
    return model, sites, draw(st.lists(counted | imaged, max_size=6))


def told(model, sites, calls, **options):
    if sites:
        run = rr.TweezerArray(model, sites, times=SCAN, **options)
    else:
        run = rr.Adaptive(model, SCAN, **options)
    with run:
        run.tell(1e-5, [1] * sites if sites else 1)
        for method, *arguments in calls:
            with contextlib.suppress(rr.InputError):
                getattr(run, method)(*arguments)
    return run.record


def assert_same(found, written):
    assert found == written
    for name in ("sites", "calibration", "calibrations", "advice"):  # which == does not insist on
        assert getattr(found, name) == getattr(written, name), name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trip")


@settings(max_examples=2 * EXAMPLES)
@given(tellings())
@example((MODELS[0], 0, [("tell", -0.0, 1, 1), ("tell_photons", -0.0, 150, CAMERAS[0], None)]))
def test_all_that_a_run_accepts_is_read_and_resumed(folder, telling):
    path = folder / f"{next(NUMBERS)}.journal"
    record = told(*telling, journal=path)
    assert "\n-" not in path.read_text("utf-8")
    assert_same(rr.read(path), record)
    with rr.resume(path) as run:
        assert_same(run.record, record)


@st.composite
def by_site(draw):
    """An array's record with a row for each site of each shot."""
    shots, sites = draw(st.integers(1, 3)), draw(st.integers(2, 3))
    labels = draw(st.sampled_from([[7, -3, 0], ["a,=1", "b c", "µ(]"], [0.5, 1e-9, -2.0]]))[:sites]
    size = {"min_size": shots * sites, "max_size": shots * sites}
    table = {"time_s": np.repeat(SCAN[:shots], sites), "site": labels * shots}
    if draw(st.booleans()):
        return rr.read(table | {"atoms": draw(st.lists(st.integers(0, 10**14), **size))})
    counts = draw(st.lists(st.floats(80, 170), **size))
    return rr.read(table | {"photons": counts}, calibration=CAMERAS[:sites])


WHOLE = tellings().map(lambda telling: told(*telling)) | by_site()
RECORDS = WHOLE | WHOLE.map(lambda record: record[:1]) | WHOLE.map(lambda record: record[::-2])


def assert_no_formula(path):
    for separator in ",;\t":
        lines = [line[-999:] for line in path.read_text("utf-8").split("\n") if line[:1] == "#"]
        rows = list(csv.reader(lines, delimiter=separator))
        assert len(rows) == len(lines)  # no quotation runs on into the next line
        assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)


@settings(max_examples=3 * EXAMPLES)
@given(RECORDS, TEXTS, st.sampled_from([".csv", ".tsv", ".npz"]))
def test_any_record_with_any_comment_is_read(folder, record, comment, suffix):
    record.write(path := folder / f"record{suffix}", comment=comment)
    assert_same(rr.read(path), record)
    if suffix != ".npz":
        assert_no_formula(path)


FORMATS = {
    1: (MODELS[1], 0, []),
    2: (MODELS[1], 0, [("tell_photons", 0, 151, CAMERAS[0], 149)]),
    3: (MODELS[1], 2, [("tell_photons", 0, [151, 99], CAMERAS[:2], None)]),
}


@pytest.mark.parametrize("version", FORMATS)
def test_each_comment_is_read_as_it_is_written_and_as_earlier_releases_wrote_it(version, tmp_path):
    record, path = told(*FORMATS[version]), tmp_path / "record.csv"
    record.write(path)
    signature, rest = path.read_bytes().split(b"\n", 1)
    assert signature.endswith(b"%d" % version)
    for comment in PIECES:
        record.write(path, comment=comment)
        assert_same(rr.read(path), record)
        assert_no_formula(path)
        bare = "".join(f"\n# {line}" for line in comment.replace("\0", "").splitlines())
        path.write_bytes(signature + f"{bare}\n".encode(errors="replace") + rest)
        assert_same(rr.read(path), record)


@pytest.mark.parametrize(
    "advice", ["'a,=1+1' was not read.", "x,'=1;\"y\", -2, ''@z.", "'a', 'b'."]
)
def test_advice_that_quotes_a_file_is_no_formula_and_comes_back(advice, tmp_path):
    record = flagged_record(np.zeros(1), np.ones(1, int), np.ones(1, int), {"a-flag": advice})
    record.write(tmp_path / "record.csv")
    assert_no_formula(tmp_path / "record.csv")
    assert rr.read(tmp_path / "record.csv").advice == {"a-flag": advice}


def test_a_journal_in_which_an_earlier_release_wrote_minus_zero_opens(tmp_path):
    told(MODELS[0], 0, [], journal=(path := tmp_path / "run.csv"))
    path.write_bytes((text := path.read_bytes()) + b"-0.0,2,1\n")
    assert rr.read(path) == rr.Record([1e-5, 0], [1, 2])
    with rr.resume(path) as run:
        run.tell_photons(0, 150, CAMERAS[0])
    assert_same(rr.read(path), run.record)
    assert not np.signbit(run.record.times).any()
    path.write_bytes(text + b"-0.01,2,1\n")
    with pytest.raises(rr.InputError, match="line 11"):
        rr.read(path)


@given(st.lists(st.floats(allow_nan=False) | st.floats(-1e4, 1e4) | st.integers(0, 10**6)))
@example([0.01, 0.125, 2.0**-6, 0.3, 1 - 2**-53, 1024.0, 1e15 - 0.125, -0.0, 5e-324])
def test_numbers_are_written_in_the_fewest_digits_that_read_back(numbers):
    numbers = np.array(numbers, float)
    words = _core.numbers_text(numbers).split()
    assert np.array(words, float).tobytes() == numbers.tobytes()
    assert list(map(len, words)) == [len(repr(x).removesuffix(".0")) for x in numbers.tolist()]
