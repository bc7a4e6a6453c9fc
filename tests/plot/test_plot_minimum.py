"""`plot.minimum`, and `fit --minimum`."""

import json

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

plt = pytest.importorskip("matplotlib.pyplot")

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom(0.95))


def table(knobs):
    random = np.random.default_rng(0)
    x = random.random((12 * knobs, knobs)).round(2)
    chance = 0.95 * MODEL.fraction(12e-6 * (1 + 6 * ((x - 0.4) ** 2).sum(axis=1)), 30e-6)
    columns = {"t_us": 30 + 0 * chance, "atoms": random.binomial(2000, chance)}
    return dict(zip("xyz", x.T, strict=False)) | columns | {"trials": 2000 + 0 * chance}


@pytest.mark.parametrize(("knobs", "panels"), [(1, 1), (2, 3), (3, 3)])
def test_each_knob_has_a_panel_whose_curve_passes_through_the_minimum(knobs, panels):
    found = rr.series(MODEL, table(knobs), by=list("xyz"[:knobs])).minimum()
    with plt.rc_context({"axes.prop_cycle": "cycler(color=['teal'])"}):
        figure, ax = plt.subplots()
        assert rr.plot.minimum(found, ax=ax) is ax
    assert sum(bool(panel.get_xlabel()) for panel in figure.axes) == panels
    assert ax.get_ylabel() == "Temperature (µK)"
    for panel, (name, best) in zip(figure.axes, found.setting.items(), strict=False):
        curve, data = panel.lines[:2]
        assert (panel.get_xlabel(), curve.get_color()) == (name, "teal")
        assert np.interp(best, *curve.get_data()) == pytest.approx(1e6 * found.temperature, 0.01)
        x, y = np.array(data.get_data(), float)
        assert np.median(y / (12 * (1 + 6 * (x - 0.4) ** 2))) == pytest.approx(1, abs=0.1)
    plt.close(figure)


def test_the_command_line_gives_the_same(tmp_path, capsys):
    columns, path = table(2), tmp_path / "scan.csv"
    np.savetxt(path, np.transpose([*columns.values()]), "%g", ",", header=",".join(columns))
    trap = "--species Rb87 --depth 1mK --waist 1um --survival 0.95 --by x,y --minimum"
    command = ["fit", str(path), *trap.split()]
    found = rr.series(MODEL, path, by=["x", "y"]).minimum()
    main([*command, "--json"])
    assert json.loads(capsys.readouterr().out)["minimum"] == found.to_dict()
    main([*command, "--plot", str(tmp_path / "scan.png")])
    assert str(found).splitlines()[1] in capsys.readouterr().out
    assert (tmp_path / "scan.png").stat().st_size > 10_000
