"""A journal beside other models, other releases and other files. All data are simulated."""

import os
import sys

import numpy as np
import pytest
from reference import SCAN, model_of

import pybayesrr as rr

MODEL = model_of(rr.SingleAtom())
linux = pytest.mark.skipif(sys.platform != "linux", reason="about the locks of Linux")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rebuilt(record, calibration):
    images = {"photons": record.photons, "photons_before": record.photons_before}
    return rr.Record(record.times, record.atoms, record.trials, **images, calibration=calibration)


@pytest.mark.parametrize(("sites", "shots"), [(1, 12), (2, 2), (6, 6), (6, 120)])
@pytest.mark.parametrize("paired", [False, True])
def test_a_record_is_made_again_from_the_attributes_of_an_arrays(sites, shots, paired):
    random, times = np.random.default_rng(0), np.resize(SCAN, shots)
    loaded = random.random((shots, sites)) < (0.6 if paired else 1)
    kept = loaded & (random.random(loaded.shape) < MODEL.fraction(3e-5, times)[:, None])
    offsets = 500 + 80 * np.arange(sites)
    before, after = random.normal(offsets + 100 * np.array([loaded, kept]), 10)
    cameras = [rr.PhotonCalibration(offset, 100, (10, 10), (0.5, 0.5)) for offset in offsets]
    with rr.TweezerArray(MODEL, sites, journal="run.journal") as run:
        for time, second, first in zip(times, after, before, strict=True):
            run.tell_photons(time, second, cameras, first if paired else None)
    record = rr.read("run.journal")
    again = rebuilt(record, record.calibrations)
    assert (again, again.sites, again.flags) == (record, record.sites, ())
    assert rr.estimate(MODEL, again).temperature == run.estimate().temperature
    if sites == 6:  # one site's calibration misreads the others, so the sums must stand
        sums = rebuilt(record, record.calibration)
        assert (sums, sums.photons, sums.flags) == (record, None, ("unused-column",))


def test_depths_stay_in_kelvin_under_another_model():
    random, depths = np.random.default_rng(0), np.array([0.5, 1, 1.5, 2]) * 1e-3
    atoms = random.binomial(200, 0.97 * MODEL.fraction(3e-5, SCAN)[:, None], (len(SCAN), 4))
    with rr.TweezerArray(MODEL, depths=depths, journal="run.journal") as run:
        for time, row in zip(SCAN, atoms, strict=True):
            run.tell(time, row, 200)
    trap = rr.Trap(MODEL.trap.species, depth=2 * MODEL.trap.depth, waist=MODEL.trap.waists)
    other = rr.Model(trap, loading=MODEL.loading, prior=MODEL.prior)
    for record in (run.record, rr.read("run.journal")):
        assert rr.estimate(other, record).temperature == pytest.approx(run.estimate().temperature)


@linux
def test_the_first_releases_see_the_lock_on_a_local_disk():
    import fcntl

    with rr.Adaptive(MODEL, journal="run.journal") as run, open("run.journal") as file:
        with pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as they take it
        run.close()
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("data", [b"time_s,atoms,trials\n0,1,1\n", b"II*\0\x08\0\0\0", b"notes"])
def test_no_file_of_another_kind_is_written_over(data, tmp_path):
    (tmp_path / "data.csv").write_bytes(data)
    with pytest.raises(rr.InputError, match="never overwritten"):
        rr.Adaptive(MODEL, journal="data.csv")
    with pytest.raises(rr.InputError, match="not a journal"):
        rr.resume("data.csv")
    with pytest.raises(rr.InputError, match="never overwritten"):
        rr.Record(0, [1]).write("data.csv")
    assert ((tmp_path / "data.csv").read_bytes(), os.listdir()) == (data, ["data.csv"])


@linux
def test_a_pipe_is_not_resumed():
    os.mkfifo("pipe")
    with pytest.raises(rr.InputError, match="not a journal"):
        rr.resume("pipe")
