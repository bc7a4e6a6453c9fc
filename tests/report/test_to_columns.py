"""Many results as columns, which pandas and polars take as they are."""

import numpy as np
import pytest

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um", waist_error="3%", depth_error="5%")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom())
TABLE = {
    "mode": np.repeat(["a", "a", "b"], 2),
    "floor": np.repeat([1.5, 2, 2], 2),  # as a result's own column is called
    "t_us": [0, 30] * 3,
    "atoms": [970, 505, 960, 350, 950, 2],
}


@pytest.fixture(params=["pandas", "polars"])
def frame(request):
    return pytest.importorskip(request.param).DataFrame


def test_a_series(frame, monkeypatch):
    series = rr.series(MODEL, TABLE, by=["mode", "floor"], trials=1000)
    with monkeypatch.context() as patch:
        patch.setattr(type(series._fits), "estimates", None)
        table = frame(series.to_columns())
    assert list(zip(table["mode"], table["floor label"], strict=True)) == list(series.labels)
    for name in ("temperature", "error", "systematic_error", "baseline", "baseline_error", "floor"):
        assert list(table[name]) == pytest.approx([getattr(e, name) for e in series.estimates])
    assert [tuple(text.split()) for text in table["flags"]] == [e.flags for e in series.estimates]
    assert series.estimates[2].flags


def test_many_runs(frame):
    results = rr.estimate_many(MODEL, [0, 30e-6], [[970, 505], [1001, 350]], trials=1000)
    columns = results.to_columns()
    assert list(frame(columns)["flags"])[1] == "bad-run"
    assert frame(columns)["temperature"][0] == results.temperature[0]
    columns["temperature"] *= 1e6
    assert results.temperature[0] < 1e-3
