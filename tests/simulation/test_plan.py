import json

import numpy as np
import pytest
from reference import DEEP, LOADINGS, SCAN, UK, US, baseline_of, fraction, model_of
from scipy import optimize

import pybayesrr as rr
from pybayesrr._simulation.plan import cramer_rao

TIMES = np.r_[SCAN, 1000 * US]


@pytest.fixture(scope="module")
def plan():
    return rr.plan(model_of(rr.Poisson()), temperature="30 uK", precision=0.2, times=SCAN)


def test_the_shots_of_a_plan_reach_its_precision(plan):
    run, truth = rr.Adaptive(plan.model, SCAN), model_of(rr.Poisson(plan.baseline))
    found = rr.study(run, 30 * UK, plan.designs["adaptive"].shots, 100, truth=truth, seed=1)
    assert np.mean((found.errors / found.estimates) ** 2) == pytest.approx(0.2**2, rel=0.1)


def test_a_plan_reads_the_same_in_every_form(plan):
    values = json.loads(json.dumps(plan.to_dict(), allow_nan=False))
    assert values["best_time"] == plan.best_time == plan.designs["cramer_rao"].times[0]
    for text in (str(plan), plan._repr_html_()):
        assert "shuffle" in text
        assert "set baseline=" in text
        assert "set temperature=" not in text
        assert all(str(design["shots"]) in text for design in values["designs"].values())


@pytest.mark.parametrize("floor", [0.02, None])
@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_the_bound_is_elfvings_linear_programme(loading, floor):
    baseline = baseline_of(loading)
    low, f, high = fraction(DEEP, 30 * UK * np.exp([[-1e-4], [0], [1e-4]]), TIMES)
    mean = baseline * (0.02 + 0.98 * f)
    changes = [baseline * 0.98 * (high - low) / 2e-4]
    changes += [mean] * (loading == type(loading)()) + [1 - f] * (floor is None)
    scores = changes / np.sqrt(mean if isinstance(loading, rr.Poisson) else mean * (1 - mean))
    least = optimize.linprog(
        np.ones(2 * len(TIMES)), A_eq=np.c_[scores, -scores], b_eq=np.eye(len(scores))[0]
    )
    truth = model_of(type(loading)(baseline), floor=0.02)
    found = cramer_rao(model_of(loading, floor=floor), truth, 30 * UK, 0.01, TIMES)
    assert found.shots == pytest.approx((least.fun / 0.01) ** 2, abs=1)


def test_one_ascending_sweep_takes_a_fall_in_loading_for_heat():
    model, readings = model_of(rr.Poisson()), []
    for order in (SCAN, np.tile(SCAN, 100)):
        mean = np.linspace(1, 0.8, len(order)) * fraction(DEEP, 40 * UK, order)
        readings.append(rr.estimate(model, rr.Record(order, np.rint(1e4 * mean), 10**4)))
    assert readings[0].temperature > 1.1 * 40 * UK
    assert readings[1].temperature == pytest.approx(40 * UK, rel=0.005)
    assert ["drift" in each.flags for each in readings] == [False, True]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": 5}, "as in 0.05"),
        ({"precision": "fine"}, "precision"),
        ({"temperature": 40}, "40e-6"),
        ({"temperature": "1 uK"}, "within the prior"),
        ({"baseline": 2}, "survival"),
        ({"times": [20 * US]}, "teach nothing"),
    ],
)
def test_bad_plans(options, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.plan(model_of(rr.SingleAtom()), **options)
