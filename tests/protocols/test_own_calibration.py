"""Runs that calibrate themselves, or are given other calibrations. All data are simulated."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from reference import SCAN, model_of

import pybayesrr as rr
from pybayesrr._protocols import images

MODEL = model_of(rr.SingleAtom())
LIGHTS = {  # the background's shift and the atoms' gain, along the run
    "steady": lambda x: (0 * x, 1 + 0 * x),
    "dimming": lambda x: (0 * x, 1.5 - 0.6 * x),
    "rising": lambda x: (200 * x, 1 + 0 * x),
    "step": lambda x: (100 * (x > 0.37), 1 + 0 * x),
    "late step": lambda x: (0 * x, 1 + 0.8 * (x > 0.95)),
    "early step": lambda x: (-300 * (x > 0.05), 1 + 0 * x),
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(sites, model=MODEL, **journal):
    return rr.TweezerArray(model, sites, **journal) if sites else rr.Adaptive(model, **journal)


def version(path="run.journal"):
    return int(Path(path).read_text().splitlines()[0].split()[-1])


class Scan:
    """Sweeps of unequal sites, whose peaks are eight widths apart in a steady light."""

    def __init__(self, sites, shots, light="steady", seed=0):
        random, shape = np.random.default_rng(seed), (shots, sites or 1)
        self.times = np.resize(SCAN, shots)
        self.loaded = random.random(shape) < 0.55
        chance = 0.97 * MODEL.fraction(3e-5, self.times)[:, None]
        self.kept = self.loaded & (random.random(shape) < chance)
        self.offsets = random.normal(500, 30, shape[1])
        shift, gain = LIGHTS[light](np.linspace(0, 1, shots)[:, None])
        means = self.offsets + shift + 100 * gain * np.array([self.kept, self.loaded])
        self.after, self.before = random.normal(means, 12.5)

    def tell(self, run, shots=slice(None), calibration=None, **more):
        for shot in zip(self.times[shots], self.after[shots], self.before[shots], strict=True):
            run.tell_photons(*shot[:2], calibration, shot[2], **more)
        return run

    def calibrations(self, shift=0, spacing=100, width=12.5):
        peaks = spacing, (width, width), (0.5, 0.5)
        return [rr.PhotonCalibration(offset + shift, *peaks) for offset in self.offsets]

    def check(self, run):
        """See that no count is lost, and that they give what a perfect detector does."""
        record = run.record
        np.testing.assert_array_equal(record.photons.reshape(self.after.shape), self.after)
        np.testing.assert_array_equal(record.photons_before.reshape(self.after.shape), self.before)
        perfect = rr.Record(self.times, self.kept.sum(axis=1), self.loaded.sum(axis=1))
        found, right = run.estimate(), rr.estimate(MODEL, perfect)
        assert abs(found.temperature - right.temperature) < 0.3 * right.error
        assert abs(record.trials - perfect.trials).sum() <= 0.01 * perfect.trials.sum()
        assert not {"drift", "misfit", "misfit-peaks", "bad-site", "bad-images"} & {*found.flags}


@pytest.mark.parametrize(
    ("sites", "shots", "light"),
    [*((12, 300, light) for light in LIGHTS), (0, 900, "early step")],
)
def test_a_run_calibrates_itself_whatever_the_light_does(sites, shots, light):
    scan = Scan(sites, shots, light)
    run = scan.tell(start(sites))
    scan.check(run)
    # Its calibration is that of the light as it was of late.
    shift, gain = LIGHTS[light](np.array({900: 0.96, 300: 0.85}[shots]))
    first = (run.record.calibrations or [run.record.calibration])[0]
    assert first.offset == pytest.approx(scan.offsets[0] + shift, abs=25)
    assert first.spacing == pytest.approx(100 * gain, rel=0.1)


@pytest.mark.parametrize("fault", ["no atoms", "no light", "failed frames"])
def test_a_stretch_without_atoms_is_not_taken_for_dim_ones(fault):
    scan, random, gap = Scan(12, 300), np.random.default_rng(1), slice(90, 210)
    scan.loaded[gap] = scan.kept[gap] = False
    background = scan.offsets - 60 * (fault == "no light")
    for image in (scan.after, scan.before):
        image[gap] = -1 if fault == "failed frames" else random.normal(background, 12.5, (120, 12))
    record = scan.tell(start(12)).record
    assert abs(record.trials - scan.loaded.sum(axis=1)).sum() <= 12
    assert abs(record.atoms - scan.kept.sum(axis=1)).sum() <= 12
    assert ("bad-images" in record.flags) == (fault == "failed frames")


def test_poisson_loading_calibrates_itself_too():
    random, model = np.random.default_rng(0), model_of(rr.Poisson())
    run, perfect = start(5, model), start(5, model)
    for shot in range(400):
        atoms = random.poisson(np.linspace(0.5, 2, 5) * model.fraction(4e-5, time := run.ask()))
        run.tell_photons(time, random.normal(300 + (120 - shot / 20) * atoms, 11))
        perfect.tell(time, atoms)
    assert abs(run.record.atoms - perfect.record.atoms).sum() <= 5
    assert perfect.estimate().error < 0.1 * 4e-5  # so the times were well chosen


def test_a_scan_from_full_traps_to_empty_ones_is_no_drift():
    random, times, run = np.random.default_rng(1), np.sort(np.resize(SCAN, 300)), start(20)
    kept = random.random((300, 20)) < 0.97 * MODEL.fraction(5e-5, 2 * times)[:, None]
    for time, counts in zip(times, random.normal(500 + 100 * kept, 16), strict=True):
        run.tell_photons(2 * time, counts)
    assert abs(run.record.atoms - kept.sum(axis=1)).sum() <= 15
    assert "corrected" not in run._repr_html_()


def test_a_large_change_of_the_light_is_flagged_where_the_peaks_overlap():
    scan, random = Scan(12, 128), np.random.default_rng(2)
    light = np.where(np.arange(128) < 64, 60, 110)[:, None] * np.array([scan.kept, scan.loaded])
    scan.after, scan.before = random.normal(scan.offsets + light, 12.5)
    assert "light changed" in scan.tell(start(12)).estimate().advice["misfit-peaks"]


@pytest.mark.parametrize("sites", [0, 1, 3])
def test_at_first_there_is_no_estimate_and_nothing_is_lost(sites):
    scan = Scan(sites, 5)
    with scan.tell(start(sites, journal="run.journal")) as run:
        assert "no estimate yet" in run.estimate().advice["uninformative"]
        assert run.estimate().temperature == start(sites).estimate().temperature
        assert len(set(run.ask_many(12))) == 6
        assert run.ask_many(6)[0] == run.ask()
    run.record.write("scan.csv")
    for record in (run.record, rr.read("run.journal"), rr.read("scan.csv")):
        assert (record.calibration, record.trials.sum()) == (None, 0)
        assert record.flags == ("uninformative",)
        np.testing.assert_array_equal(record.photons.ravel(), scan.after.ravel())


def test_noise_alone_never_gives_an_estimate():
    random, run = np.random.default_rng(0), start(4)
    for after, before in random.normal(500, 12, (10, 2, 4)):
        run.tell_photons(run.ask(), after, before=before)
    assert "no estimate yet" in run.estimate().advice["uninformative"]


@pytest.mark.parametrize(("sites", "shots"), [(0, 65), (4, 300)])
def test_a_kill_at_any_moment_changes_nothing(sites, shots):
    scan, moments = Scan(sites, shots, "dimming"), {1, 8, shots - 1}
    with start(sites, journal="run.journal") as run:
        for shot in range(shots):
            if shot in moments:
                size, stood = os.path.getsize("run.journal"), (run.estimate(), run.ask())
            scan.tell(run, slice(shot, shot + 1))
            if shot in moments:  # the file is cut within the row that follows
                Path("cut.journal").write_bytes(Path("run.journal").read_bytes()[: size + 9])
                with rr.resume("cut.journal") as again:
                    assert again.estimate().temperature == stood[0].temperature
                    assert (again.estimate().error, again.ask()) == (stood[0].error, stood[1])
                    assert scan.tell(again, slice(shot, shot + 1)).ask() == run.ask()
    assert version() == 4
    for name in ("scan.csv", "scan.npz"):
        run.record.write(name)
    copies = [*map(rr.read, ("run.journal", "scan.csv", "scan.npz"))]
    for record in (*copies, pickle.loads(pickle.dumps(run)).record):
        assert record == run.record
        assert rr.estimate(MODEL, record).temperature == pytest.approx(run.estimate().temperature)


def test_a_renewal_looks_at_a_sample_however_large_the_run(monkeypatch):
    seen, fit, scan = [], images.own_readout, Scan(100, 700)
    monkeypatch.setattr(images, "own_readout", lambda *a: seen.append(a[1].shape) or fit(*a))
    changes = np.random.default_rng(1).normal(0, 60, 100)  # which no one shift can follow
    scan.after[400:] += changes
    scan.before[400:] += changes
    scan.tell(start(100))
    assert len(seen) >= 3
    assert max(seen) == seen[-1] == (128, 24)


def test_the_choice_of_times_follows_the_light():
    random, run, perfect = np.random.default_rng(0), start(30), start(30)
    for shift, gain in zip(*LIGHTS["rising"](np.linspace(0, 1, 300)), strict=True):
        loaded, luck, times = (
            random.random(30) < 0.55,
            random.random(30),
            (run.ask(), perfect.ask()),
        )
        kept = loaded & (luck < 0.97 * MODEL.fraction(3e-5, times)[:, None])
        after, before = random.normal(500 + shift + 100 * gain * np.array([kept[0], loaded]), 12.5)
        run.tell_photons(times[0], after, before=before)
        perfect.tell(times[1], kept[1], loaded)
    assert run.estimate().error < 1.1 * perfect.estimate().error


@pytest.mark.parametrize(
    ("case", "sites"),
    [("a better one", 0), ("another light", 3), ("none at first", 3), ("none later", 0)],
)
def test_a_new_calibration_loses_nothing(case, sites):
    scan = Scan(sites, 400, "step" if case == "another light" else "steady")
    first, second = {
        "a better one": (scan.calibrations(30, 90, 25), scan.calibrations()),
        "another light": (scan.calibrations(), scan.calibrations(100)),
        "none at first": (None, scan.calibrations()),
        "none later": (scan.calibrations(30, 90, 25), None),
    }[case]
    scan.tell(start(sites, journal="run.journal"), slice(148), first).close()
    assert version() == (4 if first is None else 3 if sites else 2)
    with scan.tell(rr.resume("run.journal"), slice(148, 300), second) as run:
        asked = run.ask()
    with rr.resume("run.journal") as run:
        assert run.ask() == asked
        scan.check(scan.tell(run, slice(300, None), second))
    assert (version(), Path("run.journal").read_text().count("#from here")) == (4, 1)
    assert rr.read("run.journal") == run.record
    assert second is None or run.record.calibration in second


def test_counted_shots_and_photon_counts_mix():
    scan, run = Scan(3, 200), start(3)
    for shot in range(200):
        if shot % 3:
            scan.tell(run, slice(shot, shot + 1))
        else:
            run.tell(scan.times[shot], scan.kept[shot], scan.loaded[shot])
    np.testing.assert_array_equal(run.record.atoms, scan.kept.sum(axis=1))
    np.testing.assert_array_equal(run.record.trials, scan.loaded.sum(axis=1))


@pytest.mark.parametrize("sites", [0, 2])
def test_the_first_image_has_a_calibration_of_its_own(sites):
    scan = Scan(sites, 200)
    scan.before = 2 * scan.before + 50
    firsts = [rr.PhotonCalibration(2 * o + 50, 200, (25, 25), (0.5, 0.5)) for o in scan.offsets]
    with start(sites, journal="run.journal") as run:
        scan.check(scan.tell(run, slice(None), scan.calibrations(), calibration_before=firsts))
    record = run.record
    images = {"photons": record.photons, "photons_before": record.photons_before}
    given = {"calibration": scan.calibrations(), "calibration_before": firsts}
    made = rr.Record(record.times, record.atoms, record.trials, **images, **given)
    for name in ("scan.tsv", "scan.npz"):
        record.write(name)
    assert version() == version("scan.tsv") == 4
    for copy in (made, *map(rr.read, ("run.journal", "scan.tsv", "scan.npz"))):
        assert copy == record
        assert copy.calibration_before in firsts
        assert copy.calibrations_before == (tuple(firsts) if sites else None)


def test_one_calibration_for_both_images_needs_no_new_version():
    scan = Scan(2, 3)
    with start(2, journal="run.journal") as run:
        scan.tell(run, slice(None), scan.calibrations(), calibration_before=scan.calibrations())
        with pytest.raises(rr.InputError, match="needs a calibration"):
            scan.tell(run, calibration_before=scan.calibrations())
    assert (version(), run.record.calibration_before, len(run.record)) == (3, None, 3)
