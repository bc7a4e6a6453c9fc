"""The plots of arrays, checked by reading back what they drew."""

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr import plot

Figure = pytest.importorskip("matplotlib.figure").Figure
MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
TIMES = np.resize([0, 8e-6, 16e-6, 30e-6], 200)


def series(*shape):
    rng = np.random.default_rng(0)
    loaded = rng.integers(0, 2, (200, *shape))
    loaded[:, 0, 1] = 0
    atoms = rng.binomial(loaded, 0.95 * MODEL.fraction(30e-6, TIMES)[:, None, None])
    return rr.series(MODEL, {"time": TIMES, "atoms": atoms, "trials": loaded}, by="site")


def test_the_map_has_each_temperature_where_its_site_is():
    each = series(2, 3)
    ax = plot.sites(each, ax=Figure().subplots())
    (discs,) = ax.collections
    assert discs.get_offsets().tolist() == [[0, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert discs.get_array().tolist() == pytest.approx(1e6 * each.temperature)
    assert [text.get_text() for text in ax.texts] == ["0", "2", "3", "4", "5"]
    assert ax.lines[0].get_xydata().tolist() == [[1, 0]]  # the one that was left out


def test_the_curves_go_through_their_points_and_many_are_thinned():
    each = series(2, 3)
    ax = plot.curves(each, labels=[0], ax=Figure().subplots())
    _, curve, dots = (line.get_xydata()[:-1] for line in ax.lines)
    result = each.estimates[0]
    expected = result.baseline * MODEL.fraction(result.temperature, np.linspace(0, 30e-6, 60))
    assert 1.04 * curve[:, 1] == pytest.approx(expected)
    assert abs(np.interp(dots[:, 0], *curve.T) - dots[:, 1]).max() < 0.2
    many = plot.curves(series(11, 11), ax=Figure().subplots())
    assert (len(many.texts), "100 of 120" in many.get_title()) == (100, True)
    with pytest.raises(rr.InputError, match="labels"):
        plot.curves(each, labels=[1])


@pytest.mark.parametrize("sites", [4, 300])
def test_the_histograms_have_each_sites_threshold(sites):
    rng = np.random.default_rng(0)
    offsets = rng.uniform(0, 60, sites)
    cameras = [rr.PhotonCalibration(offset, 100, (10, 10), (0.5, 0.5)) for offset in offsets]
    counts = rng.normal(offsets + 100 * rng.integers(0, 2, (100, sites)), 10)
    ax = plot.photons(cameras, counts, ax=Figure().subplots())
    if sites == 4:
        assert [text.get_text() for text in ax.texts] == ["0", "1", "2", "3"]
        assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["1", "10"]
    else:
        assert ax.lines[0].get_xdata() == pytest.approx(np.sort(offsets) + 50)
        assert ax.images[0].get_array().shape[0] == sites
    with pytest.raises(rr.InputError, match="as many sites"):
        plot.photons(cameras, counts[:, 1:], ax=ax)
