"""Traps, loadings and models: what they accept, and what they refuse."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pint
import pytest
from reference import DEEP, LOADINGS, PRIOR, SCAN, UK, US, fraction, model_of
from scipy import constants

import pybayesrr as rr

RECORD = rr.Record(SCAN, [58, 28, 25, 14, 10, 4, 3, 2], [60] + [30] * 7)
BEAM = {"depth": 290e-6, "waist": 1.971e-6, "wavelength": 790e-9}
UNITS = pint.UnitRegistry()


@pytest.mark.parametrize("species", ["K41", "41K", "K-41", "k41"])
def test_spellings_of_an_isotope(species):
    trap = rr.Trap(species, **BEAM)
    assert trap == DEEP
    assert trap.mass / constants.atomic_mass == pytest.approx(40.96182526, rel=1e-8)


@pytest.mark.parametrize(
    "depth",
    ["290uK", "290 µK", "0.29 mK", "6.0426195 MHz", 290 * UNITS.uK, 6.0426195 * UNITS.MHz],
    ids=str,
)
def test_units_of_the_depth(depth):
    assert rr.Trap("K41", depth=depth, waist=2e-6).depth == pytest.approx(290e-6, rel=1e-7)


def test_a_molecule_is_given_by_its_mass():
    trap = rr.Trap(mass="156 u", **BEAM)
    assert trap.mass / constants.atomic_mass == pytest.approx(156, rel=1e-8)


def test_a_trap_from_power():
    beam = {"power": "1.596 mW", "waist": "927.5 nm", "polarisability": "4760 au"}
    assert rr.Trap.from_power("Rb87", **beam).depth == pytest.approx(1.2647e-3, rel=1e-4)


def test_traps_from_frequencies():
    energy, rayleigh = constants.k * DEEP.depth / DEEP.mass, math.pi * DEEP.waist**2 / 790e-9
    radial = math.sqrt(4 * energy) / DEEP.waist / math.tau
    axial = math.sqrt(2 * energy) / rayleigh / math.tau
    assert DEEP.frequencies == pytest.approx((radial, radial, axial))
    trap = rr.Trap.from_radial_frequency("K41", frequency=radial, waist=DEEP.waist)
    assert trap.depth == pytest.approx(DEEP.depth)
    trap = rr.Trap.from_frequencies("K41", depth=DEEP.depth, frequencies=(radial, axial))
    assert (trap.waist, trap.rayleigh_range) == pytest.approx((DEEP.waist, rayleigh))
    oval = rr.Trap.from_frequencies("K41", depth="1 mK", frequencies=("90 kHz", "60 kHz", "9 kHz"))
    assert oval.frequencies == pytest.approx((90e3, 60e3, 9e3))


@pytest.mark.parametrize(
    ("make", "fixed", "uncertain"),
    [
        (rr.Trap, {"waist": 1.971e-6}, {"depth": 290e-6}),
        (rr.Trap, {"depth": 290e-6}, {"waist": 1.971e-6}),
        (rr.Trap.from_power, {"power": 3e-3, "polarisability": "4000 au"}, {"waist": 2e-6}),
        (rr.Trap.from_radial_frequency, {"frequency": 39e3}, {"waist": 2e-6}),
        (rr.Trap.from_frequencies, {"frequencies": (39e3, 4e3)}, {"depth": 290e-6}),
    ],
)
def test_the_systematic_error_is_the_shift_from_a_changed_trap(make, fixed, uncertain):
    def fit(**values):
        model = rr.Model(make("K41", **fixed, **values), loading=rr.SingleAtom())
        return rr.estimate(model, RECORD)

    ((name, value),) = uncertain.items()
    shift = fit(**{name: value * 1.03}).temperature - fit(**{name: value * 0.97}).temperature
    found = fit(**{name: value, f"{name}_error": "3%"})
    assert found.systematic_error == pytest.approx(abs(shift) / 2, rel=0.02)
    assert "(syst)" in str(found)
    assert fit(**uncertain).systematic_error == 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rr.Trap("Xx41", **BEAM), "unknown isotope"),
        (lambda: rr.Trap("K141", **BEAM), "unknown isotope"),
        (lambda: rr.Trap("Rb", **BEAM), "mass number"),
        (lambda: rr.Trap(**BEAM), "species"),
        (lambda: rr.Trap("K41", depth=290, waist=2e-6), "290 uK"),
        (lambda: rr.Trap("K41", depth=290e-6, waist=2), "2 um"),
        (lambda: rr.Trap("K41", depth=-1e-4, waist=2e-6), "positive"),
        (lambda: rr.Trap("K41", depth=np.nan, waist=2e-6), "NaN"),
        (lambda: rr.Trap("K41", depth="290 um", waist=2e-6), "cannot read depth"),
        (lambda: rr.Trap("K41", depth=3 * UNITS.m, waist=2e-6), "does not convert"),
        (lambda: rr.Trap("K41", **BEAM, depth_error=0.05), "5%"),
        (lambda: rr.Poisson(0), "above 0"),
        (lambda: rr.Poisson(1e9), "at most"),
        (lambda: rr.SingleAtom(97), "at most 1"),
        (lambda: rr.Poisson.from_calibration(RECORD[1:]), "no calibration"),
        (lambda: model_of(rr.Poisson(), prior=PRIOR[::-1]), "wrong way round"),
        (lambda: model_of(rr.Poisson(), prior=(14.5, 125)), "14.5e-6"),
        (lambda: model_of(rr.Poisson(), prior=(0, 1e-4)), "positive"),
        (lambda: model_of(rr.Poisson(), prior=1e-4), "pair"),
        (lambda: model_of(rr.Poisson), "loading"),
        (lambda: model_of(rr.Poisson(), recapture="monte-carlo"), "ballistic"),
        (lambda: model_of(rr.Poisson()).fraction(40e-6, 22), "22e-6"),
        (lambda: model_of(rr.Poisson()).fraction(2 * UNITS.us, 4e-5), "does not convert"),
        (lambda: rr.estimate(model_of(rr.Poisson()), rr.Record([], [])), "empty"),
        (lambda: rr.estimate(model_of(rr.Poisson()), rr.Record([0], [0], [0])), "empty"),
        (lambda: rr.estimate(model_of(rr.SingleAtom(1)), RECORD), "lost at t = 0"),
        (lambda: rr.estimate(model_of(rr.SingleAtom()), rr.Record([0], [2])), "more atoms"),
        (lambda: rr.estimate(RECORD, model_of(rr.Poisson())), "must be a Model"),
        (lambda: rr.estimate(model_of(rr.Poisson()), RECORD).interval(95), "0.95"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(rr.InputError, match=cause):
        make()


def test_the_prior_has_a_default_and_takes_units():
    assert rr.Model(DEEP, loading=rr.Poisson()).prior == pytest.approx((0.29 * UK, 145 * UK))
    assert model_of(rr.Poisson(), prior=("14.5 uK", 125 * UNITS.uK)).prior == pytest.approx(PRIOR)


def test_models_are_immutable_and_pickle():
    model = model_of(rr.Poisson.from_calibration(RECORD))
    for value, name in ((model, "prior"), (DEEP, "depth"), (model.loading, "mean")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, name, 1)
    results = rr.estimate(model, RECORD), rr.least_squares(model, RECORD)
    for value in (model, *results):
        assert pickle.loads(pickle.dumps(value)) == copy.deepcopy(value) == value
    assert pickle.loads(pickle.dumps(results[0])).interval() == results[0].interval()


def own_curve(temperature, time):
    return fraction(DEEP, temperature, time)


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_a_users_function_works_wherever_the_formula_does(loading):
    def results(model):
        run = rr.Adaptive(model, SCAN)
        for row in zip(SCAN, RECORD.atoms, RECORD.trials, strict=True):
            run.tell(*row)
        truth = model_of(type(loading)(0.9), recapture=model.recapture)
        return [
            rr.estimate(model, RECORD).temperature,
            rr.least_squares(model, RECORD).temperature,
            *rr.estimate_many(model, SCAN, [RECORD.atoms] * 9, RECORD.trials).error,
            run.ask(),
            *run.information_gain()[1:],
            *rr.simulate(run, 40 * UK, 20, truth=truth, seed=1).times,
        ]

    prior = (10 * UK, 200 * UK)
    own = rr.Model(None, loading=loading, prior=prior, recapture=own_curve)
    np.testing.assert_allclose(results(own), results(model_of(loading, prior=prior)), rtol=1e-6)


def test_a_users_function_may_take_plain_numbers_and_another_scale():
    def decay(temperature, time):
        return math.exp(-temperature * time)

    model = rr.Model(None, loading=rr.SingleAtom(1), prior=(1, 1000), recapture=decay)
    found = rr.estimate(model, rr.Record([0.01], [round(1e6 * decay(77, 0.01))], 10**6))
    assert found.temperature == pytest.approx(77, rel=1e-4)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda T, t: 100 * own_curve(T, t), "between 0 and 1"),
        (lambda T, t: np.nan * T, "nan"),
        (lambda T, t: np.ones(3), "shape"),
        (lambda T, t: "half", "real numbers"),
    ],
)
def test_a_users_function_is_checked(function, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.estimate(model_of(rr.Poisson(), recapture=function), RECORD)


def test_a_run_outlives_an_exception_in_a_users_function():
    def fragile(temperature, time):
        if broken:
            raise RuntimeError("unplugged")
        return own_curve(temperature, time)

    broken = False
    run, plain = (rr.Adaptive(model_of(rr.Poisson(2), recapture=f)) for f in (fragile, own_curve))
    for each in (run, plain):
        each.tell(21.5 * US, 1)
    broken = True
    with pytest.raises(RuntimeError, match="unplugged"):
        run.ask()
    broken = False
    assert (run.ask(), run.estimate()) == (plain.ask(), plain.estimate())
