"""A step in the temperature is named, with its shot, and is blamed on nothing else."""

import re

import numpy as np
import pytest
from reference import DEEP, SCAN, UK, US, fraction, model_of

import pybayesrr as rr

OF_THE_FIT = {"drift", "floor", "misfit", "outlier", "extra-scatter"}


def live_run(temperatures, loading, sites, seed=0):
    rng, model = np.random.default_rng(seed), model_of(loading, prior=None)
    run = rr.TweezerArray(model, sites) if sites else rr.Adaptive(model)
    for temperature in temperatures:
        time = run.ask()
        atoms = rng.binomial(1, 0.97 * fraction(DEEP, temperature, time), sites)
        run.tell(time, atoms)
    return run.estimate()


def told(result):
    text = result.advice["drift"]
    numbers = re.search(
        r"(?:shot|row) (\d+),.* ([\d.]+) ± ([\d.]+) µK before, and ([\d.]+) ± ([\d.]+)", text
    )
    return [float(number) for number in numbers.groups()]


@pytest.mark.parametrize("loading", [rr.SingleAtom(), rr.SingleAtom(0.97)], ids=repr)
@pytest.mark.parametrize(("sites", "shots"), [(None, 2000), (20, 400)])
@pytest.mark.parametrize(
    ("before", "after", "share"), [(20, 40, 0.5), (20, 100, 0.3), (60, 15, 0.6), (20, 60, 0.9)]
)
def test_a_step_in_a_live_run_is_the_one_diagnosis(before, after, share, sites, shots, loading):
    temperatures = np.where(np.arange(shots) < share * shots, before, after) * UK
    result = live_run(temperatures, loading, sites)
    assert OF_THE_FIT & set(result.flags) == {"drift"}
    shot, early, early_error, late, late_error = told(result)
    assert shot == pytest.approx(share * shots, abs=shots / 40)
    assert abs(early - before) < 3.5 * early_error
    assert abs(late - after) < 3.5 * late_error


def sweeps(temperatures, survivals=0.97, floor=0.0, times=SCAN):
    times = np.resize(times, len(temperatures))
    f = fraction(DEEP, temperatures, times)
    atoms = np.random.default_rng(1).binomial(30, survivals * (f + floor * (1 - f)))
    return rr.estimate(model_of(rr.SingleAtom(), prior=None), rr.Record(times, atoms, 30))


def test_a_step_in_the_survival_is_not_called_one_in_the_temperature():
    result = sweeps(np.full(400, 20 * UK), np.where(np.arange(400) < 250, 0.97, 0.8))
    assert result.advice["drift"].startswith("The survival changed")
    assert told(result)[0] == pytest.approx(250, abs=8)


def test_a_steady_rise_is_not_called_a_step():
    result = sweeps(np.geomspace(20 * UK, 40 * UK, 800))
    assert "temperature rose" in result.advice["drift"]
    assert told(result)[1] < told(result)[3]


def test_a_floor_on_both_sides_of_a_step_is_still_named():
    times = np.r_[SCAN, 400 * US]
    result = sweeps(np.repeat([20 * UK, 40 * UK], 450), floor=0.05, times=times)
    assert {"drift", "floor"} <= set(result.flags)
    assert "drift" not in sweeps(np.full(900, 20 * UK), floor=0.05, times=times).flags
