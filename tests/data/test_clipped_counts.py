"""Simulated counts from which a background was subtracted, and which were then cut off at zero."""

import numpy as np
import pytest
from reference import DEEP, SCAN, UK, fraction, model_of

import pybayesrr as rr
from pybayesrr._imaging.fit.clipped import unclipped


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("background", [-20, 0, 30])
@pytest.mark.parametrize(("sites", "shots"), [(1, 8000), (40, 600)])
def test_they_read_as_a_perfect_detector_does(sites, shots, background, whole):
    random, times, model = (
        np.random.default_rng(0),
        np.resize(SCAN, shots),
        model_of(rr.SingleAtom()),
    )
    loaded = random.random((shots, sites)) < 0.55
    kept = loaded & (random.random(loaded.shape) < 0.96 * fraction(DEEP, 25 * UK, times)[:, None])
    light = 200 * random.lognormal(0, 0.1, sites)
    before, after = (
        np.maximum(random.normal(background + light * full, 33 + 14 * full), 0).squeeze()
        for full in (loaded, kept)
    )
    table = {"photons_before": before, "photons": after}
    table = {name: np.rint(counts) if whole else counts for name, counts in table.items()}
    ours = rr.estimate(model, rr.read(table | {"time_s": times}))
    perfect = rr.estimate(model, rr.Record(times, kept.sum(axis=1), loaded.sum(axis=1)))
    assert abs(ours.temperature - perfect.temperature) < 0.6 * perfect.error
    assert not {"misfit", "stray-atoms", "bad-site"} & set(ours.flags)


@pytest.mark.parametrize("atom", [3, 5, 15, 40])
@pytest.mark.parametrize("background", [0, 0.05, 0.3, 2])
def test_a_photon_counters_zeros_are_left_alone(background, atom):
    random = np.random.default_rng(0)
    counts = random.poisson(background + atom * (random.random((4000, 1)) < 0.4)).astype(float)
    assert unclipped([counts])[0] is counts
