"""Records and journals that a person or a spreadsheet has saved again."""

import re

import numpy as np
import pytest
from reference import SCAN, model_of

import pybayesrr as rr

CAMERAS = [rr.PhotonCalibration(100 + k, 1500, (80, 120), (0.5, 0.5)) for k in range(2)]
TIMES, COUNTS = [0, 1.25e-5, 3e-5], [[1604, 1580], [1712, 90], [-13, 1650]]


def array_run(journal=None):
    with rr.TweezerArray(model_of(rr.SingleAtom()), 2, times=SCAN, journal=journal) as run:
        for time, counts in zip(TIMES, COUNTS, strict=True):
            run.tell_photons(time, counts, CAMERAS)
    return run.record


LONG = {"time_s": np.repeat(TIMES, 2), "site": [4, 7] * 3, "photons": np.ravel(COUNTS)}
RECORDS = {
    "format 2": lambda: rr.Record(
        TIMES, [1, 1, 0], photons=[1604, 1712, 9], calibration=CAMERAS[0]
    ),
    "summed": array_run,
    "a row for each site": lambda: rr.read(LONG, calibration=CAMERAS),
}


def in_table(change):
    """Change the cells of each line that is no comment."""
    return lambda text: re.sub(r"(?m)^[^#\n].*", lambda m: change(m[0].split(",")), text)


TITLES = {
    "a title": lambda text: "Tuesday's scan,,\n\n" + text,
    "a dated title": lambda text: "2024-05-01 scan\n" + text,
    "sep=": lambda text: "sep=,\n" + text,
}
EDITS = TITLES | {
    "a code fence": lambda text: f"```\n{text}```\n",
    "the columns reversed": in_table(lambda cells: ",".join(cells[::-1])),
    "one more column": in_table(lambda cells: ",".join([*cells, "checked" + cells[0]])),
    "names as words": in_table(lambda cells: ",".join(cells).replace("_", " ").title()),
    "semicolons": in_table(lambda cells: ";".join(cells)),
    "names as a comment": lambda text: text.replace("time_s", "# time_s"),
}


def assert_same(found, record):
    assert (found, found.sites, found.flags) == (record, record.sites, record.flags)
    assert (found.calibration, found.calibrations) == (record.calibration, record.calibrations)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.csv"


@pytest.mark.parametrize("kind", RECORDS)
def test_an_edited_record_keeps_its_sites_and_photon_counts(kind, path):
    (record := RECORDS[kind]()).write(path)
    text = path.read_text()
    for edit in EDITS.values():
        path.write_text(edit(text))
        assert_same(rr.read(path), record)
    for encoding in ("utf-16", "utf-16-be", "utf-8-sig"):
        path.write_text(text, encoding)
        assert_same(rr.read(path), record)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace("\n3e-05", "\n#REF!"), "line 7: a value is missing"),
        (lambda text: text.replace("\n3e-05", "\n30 us"), "plain numbers|line 7"),
        (lambda text: text.replace("0 1,1 1", "1,1 1"), "each of 2 sites"),
        (lambda text: text.replace("site_trials", "site_atoms"), "two columns"),
        (lambda text: text + text, "several records"),
    ],
)
def test_a_damaged_array_record_is_refused(edit, cause, path):
    array_run().write(path)
    path.write_text(edit(path.read_text()))
    with pytest.raises(rr.InputError, match=cause):
        rr.read(path)


@pytest.mark.parametrize("title", TITLES)
def test_a_journal_below_a_title_is_still_a_journal(title, path):
    record = array_run(path)
    path.write_text(TITLES[title](path.read_text()))
    assert_same(rr.read(path), record)
    with pytest.raises(rr.InputError, match="never overwritten"):
        record.write(path)


def test_a_title_outlasts_the_first_photon_count(path):
    rr.Adaptive(model_of(rr.SingleAtom()), SCAN, journal=path).close()
    path.write_text("Tuesday\n" + path.read_text())
    with rr.resume(path) as run:
        run.tell_photons(0, 1600, CAMERAS[0])
    assert path.read_text().startswith("Tuesday\n# pybayesrr journal 2")
    assert_same(rr.read(path), run.record)


@pytest.mark.parametrize(
    "rows", ["time_s,atoms,trials\n#VALUE!,1,1\n", "time_s;atoms;trials\n1,25E-05;1.000;2.000\n"]
)
def test_a_journals_row_is_neither_dropped_nor_guessed(rows, path):
    rr.Adaptive(model_of(rr.Poisson()), SCAN, journal=path).close()
    path.write_text(path.read_text().partition("time_s")[0] + rows)
    with pytest.raises(rr.InputError, match="line 10"):
        rr.read(path)
