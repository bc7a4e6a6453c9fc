"""Each case here turns on one rule for columns that were not read. All data are simulated."""

import numpy as np
import pytest
from made_up import KEPT, TIMES, light, shots

from pybayesrr import PhotonCalibration, Record, read

T, L, K = (column[4 * 200 : 5 * 200] for column in shots(200))  # at one release time
FEW = {
    "t_us": [20] * 24,
    "atoms": [1] * 8 + [0] * 16,
    "zz": [1] * 12 + [0] * 12,
}
CASES = {
    "a tally's light falls with its atoms": (
        {"t_us": TIMES, "atoms": KEPT, "zz": KEPT + 20},
        False,
    ),
    "few of the trials, by their name": ({"t_us": TIMES, "atoms": KEPT, "init": [300] * 9}, True),
    "as few, with no such name": ({"t_us": TIMES, "atoms": KEPT, "zz": [300] * 9}, False),
    "the light of the second image": ({"t_us": T, "atoms": K, "zz": light(K)}, False),
    "a first image at one release time": ({"t_us": T, "atoms": K, "zz": light(L)}, True),
    "few shots, and none against it": (FEW, True),
    "the outcome in words": ({"t_us": T, "atoms": K, "zz": np.array(["gone", "there"])[K]}, False),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_flagged_only_if_it_could_be_the_trials(case):
    source, is_flagged = CASES[case]
    assert read(source).flags == ("unused-column",) * is_flagged


def test_a_column_that_was_added_to_a_stored_record_is_no_image(tmp_path):
    peaks, path = PhotonCalibration(200, 400), tmp_path / "record.csv"
    record = Record([0, 2e-5], [1, 0], photons=[610, 190], calibration=peaks)
    record.write(path)
    notes = iter(["photons_mean", "400", "400"])
    lines = path.read_text("utf-8").splitlines()
    path.write_text("".join(f"{s}\n" if s[0] == "#" else f"{s},{next(notes)}\n" for s in lines))
    assert read(path) == read(path, calibration=peaks) == record
