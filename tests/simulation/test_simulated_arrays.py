"""Simulating, studying and planning arrays."""

import numpy as np
import pytest
from reference import UK, US, fraction

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom(0.9))


def test_each_site_has_its_own_temperature_and_counts():
    cameras = [rr.PhotonCalibration(100 * k, 50 + 20 * k, (4, 5), (0.5, 0.5)) for k in range(3)]
    kelvin = np.array([10, 30, 90]) * UK
    run = rr.Schedule(MODEL, [20 * US])
    record = rr.simulate(run, kelvin, 4000, sites=3, filling=0.7, photons=cameras, seed=0)
    assert (len(record), record.sites, record.calibrations) == (4000, (0, 1, 2), tuple(cameras))
    spacing, empty = np.array([50, 70, 90]), 100 * np.arange(3)
    assert (record.photons_before.mean(axis=0) - empty) / spacing == pytest.approx(
        [0.7] * 3, abs=0.03
    )
    expected = 0.7 * 0.9 * fraction(TRAP, kelvin, 20 * US)
    assert (record.photons.mean(axis=0) - empty) / spacing == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("loading", [rr.SingleAtom(0.9), rr.Poisson(1.5)])
def test_an_adaptive_array_asks_what_a_real_one_would(loading):
    model = rr.Model(TRAP, loading=loading)
    run = rr.TweezerArray(model, depths=np.linspace(0.5e-3, 1.5e-3, 30))
    record = rr.simulate(run, 25 * UK, 150, seed=3)
    assert record == rr.simulate(run, 25 * UK, 150, seed=3)
    found, again = rr.estimate(model, record), rr.Adaptive(model)
    assert abs(found.temperature - 25 * UK) < 3 * found.error
    for time, atoms, trials in zip(record.times, record.atoms, record.trials, strict=True):
        assert again.ask() == time
        again.tell(time, atoms, trials)
    studied = rr.study(run, 25 * UK, 150, 2, seed=3, workers=2)
    assert studied.estimates[0] == found.temperature


def test_a_plan_for_an_array_gives_the_precision_that_it_promises():
    plan = rr.plan(MODEL, temperature=25 * UK, precision=0.04, sites=40, filling=0.6)
    shots = plan.designs["adaptive"].shots
    found = rr.study(rr.TweezerArray(MODEL, 40), 25 * UK, shots, 30, filling=0.6, seed=0)
    assert np.mean(found.errors / found.estimates) == pytest.approx(0.04, rel=0.05)
    assert "40 sites, 60% of them loaded" in str(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filling": 0.5}, "number of sites"),
        ({"sites": 3, "filling": 1.5}, "share of the sites"),
        ({"sites": 3, "temperature": [1e-5, 2e-5]}, "each of 3 sites"),
        ({"sites": 3, "plug_in": True}, "one tweezer"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(rr.InputError, match=message):
        rr.simulate(rr.Adaptive(MODEL), **{"temperature": 2e-5, "shots": 5} | options)
