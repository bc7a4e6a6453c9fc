"""The columns inside a record."""

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._data.record import record_of, shots_of
from pybayesrr._data.shots import Shots, Sites
from pybayesrr._imaging import classify
from pybayesrr._imaging.readout import as_readout

CAMERA = rr.PhotonCalibration(100, 50, (4, 5), (0.5, 0.5))


def test_one_tweezer_is_one_site_inside_and_flat_outside():
    record = rr.Record([0, 1e-5], [1, 0], photons=[151, 99], calibration=CAMERA)
    shots = shots_of(record)
    assert {each.shape for each in (shots.atoms, shots.trials, shots.photons)} == {(2, 1)}
    assert {each.shape for each in (record.atoms, record.trials, record.photons)} == {(2,)}


@pytest.mark.parametrize("shape", [(1, 2), (3, 3), (4, 2)])
def test_photon_counts_are_read_once_and_only_when_wanted(shape, monkeypatch):
    calls, read = [], classify.classify
    monkeypatch.setattr(classify, "classify", lambda *given: calls.append(1) or read(*given))
    atoms = np.random.default_rng(0).integers(0, 2, shape)
    counts = {"photons": 100.0 + 50 * atoms, "before": np.full(shape, 150.0)}
    sites = Sites(tuple(range(shape[1])))
    shots = Shots(np.zeros(shape[0]), **counts, readout=as_readout(CAMERA), sites=sites)
    assert (len(record_of(shots.replace(advice={}))), calls) == (atoms.size, [])
    np.testing.assert_array_equal(shots.totals[0], atoms.sum(axis=1))
    np.testing.assert_array_equal(shots.replace(summed=True).usable().atoms, atoms)
    np.testing.assert_array_equal(shots.take_sites([1]).atoms, atoms[:, 1:2])
    assert calls == [1]
