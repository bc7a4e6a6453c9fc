import copy
import os
import pickle

import numpy as np
import pytest
from reference import flagged_record

from pybayesrr import InputError, Record
from pybayesrr._io import read

ADVICE = {"missing-rows": 'Two rows, "a" and µ, were left out: look.', "trials-inferred": "So."}


@pytest.fixture
def record():
    times = np.array([0, 5e-324, 22e-6, np.nextafter(22e-6, 1), 1 / 3])
    return flagged_record(
        times, np.array([3, 0, 1, 10**15, 2]), np.array([4, 0, 1, 10**15, 1]), ADVICE
    )


def test_a_record_copies_its_columns_and_is_read_only():
    times, atoms = np.array([0, 1e-6], ">f8"), np.array([True, False])
    record = Record(times, atoms)
    times[1] = 0.5
    assert (record.times.tolist(), record.atoms.tolist()) == ([0, 1e-6], [1, 0])
    assert record.trials.tolist() == [1, 1]
    with pytest.raises(ValueError, match="read-only"):
        record.atoms[0] = 2


def test_one_time_or_one_number_of_trials_serves_every_row():
    assert Record(1e-6, [1, 2], 5) == Record([1e-6, 1e-6], [1, 2], [5, 5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "empty"),
        (([0, 1e-6], [1]), "same length"),
        (([22], [1]), "22e-6"),
        (([np.nan], [1]), "finite"),
        (([0], [0.5]), "whole"),
        (([0], [-1]), "negative"),
        (([0], [1], [0]), "zero trials"),
    ],
)
def test_bad_columns_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Record(*arguments)


def test_selections_and_copies_keep_the_flags(record):
    assert record[2] == Record([22e-6], [1])
    assert record[record.trials == 1].advice == ADVICE
    for twin in (copy.deepcopy(record), pickle.loads(pickle.dumps(record))):
        assert (twin, twin.advice) == (record, ADVICE)
        assert not twin.times.flags.writeable


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".npz", ".CSV"])
@pytest.mark.parametrize("comment", ["", "simulated\n1,2,3\rflag fake: no\nt_ms,atoms,trials"])
def test_a_written_record_reads_back_exactly(record, tmp_path, suffix, comment):
    path = tmp_path / f"scan{suffix}"
    for original in (record, Record([1e-5], [0])):
        original.write(path, comment=comment)
        again = read(path)
        assert (again, again.advice) == (original, original.advice)
    assert os.listdir(tmp_path) == [path.name]


def test_the_text_format_stays_as_documented(tmp_path):
    text = (
        "# pybayesrr record 1\n# simulated\n#flag missing-rows: Look.\n"
        "time_s,atoms,trials\n0.0,98,100\n2.2e-05,41,100\n"
    )
    (tmp_path / "old.csv").write_text(text)
    read(tmp_path / "old.csv").write(tmp_path / "new.csv", comment="simulated")
    assert (tmp_path / "new.csv").read_bytes() == text.encode()
    (tmp_path / "later.csv").write_text(text.replace("record 1", "record 9"))
    with pytest.raises(InputError, match="upgrade"):
        read(tmp_path / "later.csv")


def test_the_array_format_stays_as_documented(record, tmp_path):
    record.write(tmp_path / "scan.npz", comment="simulated")
    with np.load(tmp_path / "scan.npz", allow_pickle=False) as arrays:
        assert set(arrays) == {"time_s", "atoms", "trials", "flags", "comment", "format"}
        assert (arrays["format"], arrays["comment"]) == ("pybayesrr record 1", "simulated")
        assert dict(arrays["flags"].tolist()) == ADVICE


@pytest.mark.parametrize("name", ["scan.csv", "scan.npz"])
def test_a_failed_write_leaves_the_old_file(record, tmp_path, monkeypatch, name):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    record[:1].write(tmp_path / name)
    old = (tmp_path / name).read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        record.write(tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


def test_what_cannot_be_written_is_refused(record, tmp_path):
    with pytest.raises(InputError, match="suffix"):
        record.write(tmp_path / "scan.xlsx")
    with pytest.raises(InputError, match="cannot be written"):
        record.write(tmp_path / "absent" / "scan.csv")
    with pytest.raises(InputError, match="empty"):
        record[:0].write(tmp_path / "scan.csv")
