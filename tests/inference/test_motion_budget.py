"""What the stated errors add to the occupations and to the ground state's share."""

import json
import math
import pickle

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._inference import display

TIMES = np.array([0, 10, 20, 30, 40, 60]) * 1e-6
STATED = {"depth": 500e-6, "waist": 0.8e-6}


def model_of(recapture="analytic", offset=0.0, offset_error=0.0, **trap):
    return rr.Model(
        rr.Trap("Sr88", wavelength="813 nm", **STATED | trap),
        loading=rr.SingleAtom(0.99),
        recapture=recapture,
        time_offset=offset,
        time_offset_error=offset_error,
    )


def motion(result, suffix=""):
    names = f"occupations{suffix}", f"ground_state_fraction{suffix}"
    return np.hstack([getattr(result, name) for name in names])


@pytest.fixture(scope="module")
def tallies():
    chance = 0.99 * np.array([1, 0.99, 0.83, 0.56, 0.37, 0.19])
    return TIMES, np.rint(2000 * chance), 2000


@pytest.mark.parametrize("depth", [None, 0.5])
def test_it_is_what_fitting_with_each_measurement_moved_gives(tallies, depth):
    table = dict(zip(("time_s", "atoms"), tallies, strict=False))
    if depth:
        table |= {"depth": np.full(len(TIMES), depth)}
    record = rr.read(
        table, trials=tallies[2], columns={name.removesuffix("_s"): name for name in table}
    )
    stated = model_of(offset_error=2e-7, depth_error="5%", waist_error="3%")
    pairs = [
        [model_of(waist=STATED["waist"] * factor) for factor in (0.97, 1.03)],
        [model_of(depth=STATED["depth"] * factor) for factor in (0.95, 1.05)],
        [model_of(offset=offset) for offset in (-2e-7, 2e-7)],
    ]
    moves = [np.subtract(*(motion(rr.estimate(m, record)) for m in pair)) / 2 for pair in pairs]
    result = pickle.loads(pickle.dumps(rr.estimate(stated, record)))
    expected = np.linalg.norm(moves, axis=0)
    np.testing.assert_allclose(motion(result, "_systematic_error"), expected, rtol=0.02)
    values = result.to_dict()
    assert values["occupations_systematic_error"] == list(result.occupations_systematic_error)
    assert display.rows(values)["occupations"].count("(syst)") == 3


def test_it_is_zero_with_no_stated_error_and_unknown_for_a_users_curve(tallies):
    record = rr.Record(*tallies)
    assert not motion(rr.estimate(model_of(), record), "_systematic_error").any()
    own = model_of(lambda kelvin, time: np.exp(-kelvin * time * 3e9), waist_error="3%")
    result = rr.estimate(own, record)
    assert math.isnan(result.ground_state_fraction_systematic_error)
    assert "(syst)" not in json.dumps(display.rows(result.to_dict()))
    assert result.to_dict()["occupations_systematic_error"] == [None] * 3
