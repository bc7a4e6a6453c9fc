"""`Tuner`, on simulated atoms."""

import pickle

import numpy as np
import pytest

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
MODEL, TRUTH = (rr.Model(TRAP, loading=rr.SingleAtom(known)) for known in (None, 0.95))
KNOBS = {"power": (1, 12, 0.1), "detuning": (-60, -10)}
PEAKS = rr.PhotonCalibration(100, 100, (12, 16), (0.5, 0.5))


def kelvin(power, detuning):
    return 12e-6 * (1 + ((power - 5) / 4) ** 2 + ((detuning + 30 - power) / 15) ** 2)


def take(tuner, shots, survival=lambda **_: 0.95, trials=40):
    for setting, time in shots:
        random = np.random.default_rng(len(tuner.record))
        chance = survival(**setting) * MODEL.fraction(kelvin(**setting), time)
        tuner.tell(setting, time, random.binomial(trials, chance), trials)
    return tuner


def run(count, **options):
    tuner = rr.Tuner(MODEL, KNOBS, **options)
    return take(tuner, (tuner.ask() for _ in range(count)))


def check(found, most=0.1):
    true = kelvin(**found.setting)
    assert true / 12e-6 - 1 < most
    assert abs(found.temperature - true) < 3 * found.error < 0.5 * true


def test_it_stops_near_the_coldest_and_keeps_to_limits_and_steps():
    tuner = rr.Tuner(MODEL, KNOBS)
    assert "uninformative" in tuner.minimum().flags
    found = take(tuner, tuner.until(0.05, max_shots=400)).minimum()
    assert len(tuner.record) < 400
    assert found.excess <= 0.05
    check(found, 0.05)
    power, detuning = (tuner.record.labels[name] for name in KNOBS)
    assert {*power.tolist(), found.setting["power"]} <= {k / 10 for k in range(10, 121)}
    assert -60 <= detuning.min() < detuning.max() <= -10
    again = rr.series(MODEL, tuner.record, by=list(KNOBS)).minimum()
    assert again.temperature == pytest.approx(found.temperature, abs=found.error)
    assert "coldest at" in tuner._repr_html_()


def test_lost_atoms_are_told_from_hot_ones():
    def survival(power, detuning):
        return 0.95 - 0.05 * power

    tuner = rr.Tuner(MODEL, KNOBS)
    found = take(tuner, tuner.until(0.01, 100), survival, 200).minimum()
    check(found, 0.05)
    assert found.to_dict()["baseline"] == pytest.approx(survival(**found.setting), abs=0.04)


def test_the_seed_and_the_results_decide_the_shots(tmp_path):
    with run(21, journal=tmp_path / "run.journal", seed=3) as first:
        copy, upcoming = pickle.loads(pickle.dumps(first)), first.ask_many(12)
    with rr.resume(tmp_path / "run.journal") as resumed:
        assert upcoming == resumed.ask_many(12) == copy.ask_many(12)
        assert list(upcoming[0][0]) == list(KNOBS)
        assert resumed.minimum() == first.minimum()
        take(resumed, upcoming[:1])
    assert len(rr.read(tmp_path / "run.journal")) == 22
    assert rr.Tuner(MODEL, KNOBS, seed=3).ask_many(8) != rr.Tuner(MODEL, KNOBS).ask_many(8)


def test_queued_shots_allow_for_each_other():
    tuner = run(8)
    queue = tuner.ask_many(30)
    assert queue[0] == tuner.ask()
    assert tuner.ask_many(3, pending=queue[:4]) == queue[4:7]
    assert len({tuple(setting.values()) for setting, _ in queue}) > 20
    for _ in range(70):
        take(tuner, [queue.pop(0)])
        queue += tuner.ask_many(1, pending=queue)
    check(take(tuner, queue).minimum())


def test_it_takes_settings_that_it_did_not_ask_for():
    tuner, random = rr.Tuner(MODEL, KNOBS), np.random.default_rng(0)
    shots = tuner.until(0.01, 60)
    take(tuner, (({k: x + random.normal(0, 0.3) for k, x in s.items()}, t) for s, t in shots))
    assert tuner.record.labels["power"].max() > 12 or tuner.record.labels["power"].min() < 1
    check(tuner.minimum())


@pytest.mark.parametrize(
    ("model", "truth", "sites", "shots", "photons"),
    [
        (MODEL, TRUTH, 40, 60, PEAKS),
        (TRUTH, TRUTH, None, 500, None),
        (*(rr.Model(TRAP, loading=rr.Poisson(mean)) for mean in (None, 100)), None, 60, None),
    ],
)
def test_a_simulated_record_gives_the_minimum(model, truth, sites, shots, photons):
    tuner = rr.Tuner(model, KNOBS, sites=sites)
    record = rr.simulate(tuner, kelvin, shots, truth=truth, photons=photons, seed=0)
    assert (len(record), len(tuner.record)) == (shots, 0)
    check(rr.series(model, record, by=list(KNOBS)).minimum(), 0.25)


def test_a_study_judges_each_run_at_its_own_setting():
    found = rr.study(rr.Tuner(TRUTH, KNOBS, sites=300), kelvin, 24, 3, seed=0)
    assert found.temperature == pytest.approx(12e-6, 1e-4)
    assert 0 < found.excesses.min() < found.excesses.max() < 0.1
    true = found.temperature * (1 + found.excesses)
    assert found.bias == pytest.approx(np.mean(found.estimates / true) - 1)


def test_frames_calibrate_themselves_and_resume(tmp_path):
    random, places = np.random.default_rng(0), 5 + 7 * np.indices((5, 5)).reshape(2, -1).T
    spots = np.exp(-((np.indices((39, 39))[..., None] - places.T[:, None, None]) ** 2).sum(0) / 3)

    def frame(atoms):
        return random.poisson(20 + 40 * spots @ atoms)

    site_map = rr.SiteMap.fit([frame(random.random(25) < 0.6) for _ in range(20)], positions=places)
    with rr.Tuner(MODEL, KNOBS, sites=25, journal=tmp_path / "run.journal") as tuner:
        for setting, time in tuner.until(0.01, 80):
            loaded = random.random(25) < 0.6
            kept = loaded & (random.random(25) < 0.95 * MODEL.fraction(kelvin(**setting), time))
            tuner.tell_frames(setting, time, frame(kept), site_map, before=frame(loaded))
    check(found := tuner.minimum(), 0.2)
    with rr.resume(tmp_path / "run.journal") as resumed:
        assert (resumed.ask(), resumed.minimum()) == (tuner.ask(), found)


def test_scatter_beyond_counting_widens_the_error():
    errors, model = [], rr.Model(TRAP, loading=rr.Poisson(200))
    for noise in 0, 0.2:
        tuner, random = rr.Tuner(model, {"x": (0, 1, 0.5)}), np.random.default_rng(0)
        for x in np.tile([0, 0.5, 1], 20):
            mean = 200 * model.fraction(2e-5 * (1 + (2 * x - 1) ** 2), 3e-5)
            tuner.tell({"x": x}, 3e-5, random.poisson(mean * random.normal(1, noise)))
        errors.append(tuner.minimum().error)
    assert errors[1] > 1.5 * errors[0]


@pytest.mark.parametrize(("name", "flagged"), [("power", False), ("tweezer_power", True)])
def test_a_knob_of_the_trap_is_flagged(name, flagged):
    found = rr.Tuner(MODEL, {name: (1, 2)}).minimum()
    assert (name in found.advice.get("depth-ignored", "")) == flagged


@pytest.mark.parametrize(
    ("knobs", "words"),
    [
        ({}, "1 to 8 knobs, not 0"),
        ([(1, 2)], "map names to ranges"),
        ({"x": 3}, r"needs \(low, high\)"),
        ({"x": (2, 1)}, "low limit below"),
        ({"x": (0, np.inf)}, "finite"),
        ({"x": (0, 1, 2)}, "at most its range"),
        ({"atoms": (0, 1)}, "cannot be called"),
    ],
)
def test_bad_knobs_are_refused_before_a_journal_is_made(knobs, words, tmp_path):
    with pytest.raises(rr.InputError, match=words):
        rr.Tuner(MODEL, knobs, journal=tmp_path / "run.journal")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("setting", "atoms", "words"),
    [
        ({"power": 3}, 1, "each of power, detuning"),
        ({"power": 3, "detuning": -20e6}, 1, "far outside its range"),
        ({"power": np.nan, "detuning": -20}, 1, "finite"),
        ({"power": 3, "detuning": -20}, 2, "more atoms"),
    ],
)
def test_a_bad_shot_changes_nothing(setting, atoms, words):
    tuner = rr.Tuner(MODEL, KNOBS)
    with pytest.raises(rr.InputError, match=words):
        tuner.tell(setting, 2e-5, atoms)
    assert not len(tuner.record)
