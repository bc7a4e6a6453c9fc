"""Near the ground state, the result is a limit that the prior did not choose."""

import dataclasses
import re

import numpy as np
import pytest
from reference import exact_posterior
from scipy import constants, integrate

import pybayesrr as rr
from pybayesrr._inference import display
from pybayesrr._inference.model import curve_of
from pybayesrr._inference.upper_limit import upper_limit

TRAP = rr.Trap("Sr88", depth="150 uK", waist="0.6 um", wavelength="540 nm")
QUANTA = constants.h / constants.k * np.array(TRAP.frequencies)  # 3.0, 3.0 and 0.6 µK
TIMES = np.array([0, 20, 30, 40, 60, 80]) * 1e-6
COLD = rr.Ballistic(zero_point=True)
HOT_AXIS = rr.Ballistic(zero_point=True, axial_temperature="10 uK")


def model_of(physics=COLD, prior=None):
    return rr.Model(TRAP, loading=rr.SingleAtom(0.98), recapture=physics, prior=prior)


def ideal(physics, temperature, trials=500):
    atoms = np.rint(trials * 0.98 * model_of(physics).fraction(temperature, TIMES))
    return rr.Record(TIMES, atoms, trials)


def limit_of(model, record):
    return upper_limit(curve_of(model), exact_posterior(model, record))


def by_quadrature(physics, record):
    kelvin = np.geomspace(1e-8, 3e-5, 20001)
    q = 0.98 * model_of(physics).fraction(kelvin[:, None], TIMES)
    log = (record.atoms * np.log(q) + (record.trials - record.atoms) * np.log1p(-q)).sum(axis=1)
    quanta = QUANTA[:2, None]
    energy = (quanta / np.expm1(quanta / kelvin)).sum(axis=0) if physics.zero_point else kelvin
    below = integrate.cumulative_trapezoid(np.exp(log - log.max()), energy, initial=0)
    return np.interp(0.95, below / below[-1], kelvin)


@pytest.mark.parametrize("physics", [COLD, HOT_AXIS], ids=["one temperature", "hot axis"])
@pytest.mark.parametrize("lowest", [1e-9, 3e-8, 1.5e-7, 7e-7])
def test_the_limit_does_not_depend_on_the_priors_bound(physics, lowest):
    record = ideal(physics, 0.3e-6)
    found = limit_of(model_of(physics, (lowest, 50e-6)), record)
    assert found == pytest.approx(by_quadrature(physics, record), rel=0.01)


def test_a_hot_axis_alone_can_hide_the_radial_temperature():
    physics = rr.Ballistic(axial_temperature="10 uK")
    record = ideal(physics, 2e-8, trials=30)
    found = limit_of(model_of(physics, (1e-9, 50e-6)), record)
    assert found == pytest.approx(by_quadrature(physics, record), rel=0.03)


def test_there_is_no_limit_where_the_data_give_a_number_or_nothing():
    assert limit_of(model_of(), ideal(COLD, 2e-6)) is None
    assert limit_of(model_of(), rr.Record([0, 1e-7], [1, 1])) is None
    assert limit_of(model_of(prior=(3e-6, 50e-6)), ideal(COLD, 0.3e-6)) is None
    assert limit_of(model_of("analytic"), ideal(COLD, 0.3e-6)) is None


@pytest.mark.parametrize("truth", [0.2e-6, 1.1e-6])
def test_it_is_seldom_below_the_truth(truth):
    model, rng = model_of(), np.random.default_rng(0)
    atoms = rng.binomial(500, 0.98 * model.fraction(truth, TIMES), (600, len(TIMES)))
    limits = [limit_of(model, rr.Record(TIMES, row, 500)) for row in atoms]
    assert sum(limit is not None and limit < truth for limit in limits) <= 30 + 3 * 30**0.5
    assert truth > 0.5e-6 or limits.count(None) <= 2


def test_a_report_rounds_each_limit_to_its_safe_side():
    found = rr.estimate(model_of(HOT_AXIS), rr.Record(TIMES, np.full(len(TIMES), 5), 9))
    rows = display.rows(dataclasses.replace(found, upper_limit=1.01e-6).to_dict())
    assert rows["temperature"] == "< 1.1 µK"
    n = 1 / np.expm1(QUANTA / [1.01e-6, 1.01e-6, 10e-6])
    x, _, z = rows["occupations"].split(", ")
    assert 0 <= float(x.removeprefix("x < ")) - n[0] < 1e-3
    assert z == f"z {n[2]:.3g}"
    assert 0 <= 100 / np.prod(1 + n) - float(rows["ground state"].strip("> %")) < 0.1


def test_an_estimate_shows_the_limit_in_every_form():
    record = ideal(COLD, 0.3e-6)
    found = rr.estimate(model_of(), record)
    assert found.upper_limit == pytest.approx(by_quadrature(COLD, record), rel=0.01)
    assert found.to_dict()["upper_limit"] == found.upper_limit
    assert re.fullmatch(r"< \d+ nK \[upper-limit\]", str(found))
    assert "x &lt; 0.0" in found._repr_html_()
    assert rr.estimate(model_of(), ideal(COLD, 2e-6)).upper_limit is None
