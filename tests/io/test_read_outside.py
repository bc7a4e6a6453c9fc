"""Files in other laboratories' layouts, and those that ARTIQ and ndscan wrote, if they are here."""

import json

import numpy as np
import pytest
from made_up import read_photons, summed, tallies

from pybayesrr import InputError, PhotonCalibration, read
from pybayesrr._io import read_groups


@pytest.fixture(autouse=True)
def extras():
    pytest.importorskip("h5py")
    pytest.importorskip("python_calamine")


def test_layouts(outside_data):
    folder = outside_data.parent / "cases"
    for name, case in json.loads((folder / "answers.json").read_text()).items():
        try:
            record = read(folder / case["file"], **case["read"])
            found, said = tallies(record), " ".join(record.advice.values())
        except InputError as error:
            found, said = None, str(error)
        if "say" in case:
            assert case["say"] in said, name
        else:
            assert (found, bool(said)) == (case["tallies"], "flagged" in case), name


def test_artiq_and_ndscan(outside_data):
    folder = outside_data.parent / "lab-files"
    for name, case in json.loads((folder / "answers.json").read_text()).items():
        truths = case["truth"]
        if len(truths) > 1:
            assert read(folder / name).flags == ("axes-pooled",)
            groups = read_groups(folder / name, "cooling_detuning")
            assert groups.unit == "Hz"
            records = [groups[f"{truth['cooling_detuning_Hz']:.0f}"] for truth in truths]
        else:
            records = [read(folder / name)]
        if "zeros" in name:  # nothing in the file marks where it was stopped
            records, name = [records[0][:6]], ""
        for record, truth in zip(records, truths, strict=True):
            times = np.round(np.array(truth["times_s"]) * 1e6, 6)
            assert tallies(record) == summed(times, truth["atoms"], truth["trials"]), name
            assert record.flags == ("missing-rows",) * ("interrupted" in name), name


def test_counts_of_two_species_and_on_one_line(outside_data):
    path = outside_data / "two_species_images.mat"
    with pytest.raises(InputError, match=r"Counts\[0, :, :\]"):
        read_photons(path)
    for image, atoms in enumerate([1555, 2146, 1391, 2089]):
        counts = read_photons(path, f"Counts[{image}, 0, :]")
        found = np.sum(PhotonCalibration.fit(counts, peaks=2).atoms(counts) > 0)
        assert found == pytest.approx(atoms, rel=0.05)
    assert len(read_photons(outside_data / "photon_counts_one_row.csv")) == 500
