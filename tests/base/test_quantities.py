"""Units and masks are converted or refused, in arguments and in columns. The data are made up."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from reference import model_of

import pybayesrr as rr
from pybayesrr._io import read_groups

PINT = pint.UnitRegistry()
MICROSECONDS, ATOMS = np.array([0.0, 5.0, 22.0]), [2, 1, 0]
SECONDS = MICROSECONDS / 1e6


class Foreign(np.ndarray):
    """An array with `units`, as unyt's is."""


def foreign(values, unit):
    array = np.asarray(values, float).view(Foreign)
    array.units = unit
    return array


MAKERS = {
    "pint": PINT.Quantity,
    "astropy": u.Quantity,
    "xarray": lambda values, unit: xr.DataArray(values, attrs={"units": unit}),
    "pint in xarray": lambda values, unit: xr.DataArray(PINT.Quantity(np.array(values), unit)),
    "foreign": foreign,
}


@pytest.fixture(params=MAKERS)
def given(request):
    return MAKERS[request.param]


def test_arguments_are_converted(given):
    trap = rr.Trap("Rb87", depth=given(0.02, "mK"), waist=given(1.1, "um"))
    assert trap.depth == pytest.approx(2e-5)
    assert rr.Trap("Rb87", depth=given(20.0, "MHz"), waist=1e-6).depth == pytest.approx(9.598486e-4)
    model = rr.Model(trap, loading=rr.Poisson(), prior=(given(1.0, "uK"), given(0.01, "mK")))
    assert model.prior == pytest.approx((1e-6, 1e-5))
    assert model.fraction(given(0.005, "mK"), given(0.02, "ms")) == pytest.approx(
        model.fraction(5e-6, 2e-5)
    )
    run = rr.Schedule(model, given(MICROSECONDS, "us"))
    run.tell(given(0.02, "ms"), 1)
    assert [*run.times, *run.record.times] == pytest.approx([*SECONDS, 2e-5])


def test_the_wrong_unit_is_refused(given):
    with pytest.raises(rr.InputError, match="depth is in mW, which does not convert"):
        rr.Trap("Rb87", depth=given(0.02, "mW"), waist=1e-6)
    with pytest.raises(rr.InputError, match="atoms must be plain numbers, not a quantity in us"):
        rr.Record(SECONDS, [given(1.0, "us")] * 3)
    with pytest.raises(rr.InputError, match="it is in uK"):
        rr.read({"t": given(SECONDS, "uK"), "atoms": ATOMS})


def test_units_within_lists_and_columns(given):
    mixed = [0, given(5.0, "us"), given(0.022, "ms")]
    for times in (given(MICROSECONDS, "us"), mixed):
        assert rr.Record(times, ATOMS).times == pytest.approx(SECONDS)
        assert rr.read({"t": times, "atoms": ATOMS}).times == pytest.approx(SECONDS)
    with pytest.raises(rr.InputError, match="some values are in us, and some have no unit"):
        rr.read({"t": [0, given(5.0, "us"), 22e-6], "atoms": ATOMS})


def test_many_runs(given):
    model, atoms = model_of(rr.Poisson()), [[40, 30, 10]] * 2
    right = rr.estimate_many(model, SECONDS, atoms, 20).temperature
    for times in (given(MICROSECONDS / 1e3, "ms"), [given(MICROSECONDS / 1e3, "ms")] * 2):
        assert rr.estimate_many(model, times, atoms, 20).temperature == pytest.approx(right)


def test_percent(given):
    traps = [
        rr.Trap("Rb87", depth="1 mK", waist="1 um", depth_error=error)
        for error in (given(25.0, "percent"), "25%")
    ]
    assert traps[0] == traps[1] != rr.Trap("Rb87", depth="1 mK", waist="1 um")
    source = {"t": SECONDS, "survival": given([90.0, 50.0, 10.0], "percent")}
    assert rr.read(source, trials=10).atoms.tolist() == [9, 5, 1]


def test_labels_keep_their_unit_and_where_converts_to_it(given):
    source = {"t": SECONDS, "atoms": ATOMS, "depth": given([1.0, 0.5, 0.5], "mK")}
    assert read_groups(source, "depth").unit == "mK"
    assert rr.read(source, where={"depth": given(500.0, "uK")}).atoms.tolist() == [1, 0]


def test_astropy_tables_counts_and_angular_frequencies():
    columns = {"t": MICROSECONDS / 1e3 * u.ms, "atoms": ATOMS * u.count}
    for table in (QTable(columns), Table(columns)):
        assert rr.read(table).times == pytest.approx(SECONDS)
    table["t"] = MaskedColumn(MICROSECONDS, mask=[0, 1, 0], unit="us")
    assert rr.read(table).flags == ("missing-rows",)
    assert rr.Record(SECONDS, ATOMS * u.count) == rr.Record(SECONDS, ATOMS)
    trap = rr.Trap.from_radial_frequency("Rb87", frequency=math.tau * 9e4 * u.rad / u.s, waist=1e-6)
    assert trap.frequencies[0] == pytest.approx(9e4)


def test_masks_within_lists():
    with pytest.raises(rr.InputError, match="atoms has masked values"):
        rr.Record(SECONDS, [2, np.ma.masked, 0])
    with pytest.raises(rr.InputError, match="time has masked values"):
        model_of(rr.Poisson()).fraction(3e-5, [np.ma.array(SECONDS, mask=[0, 1, 0])])
    rows = [np.ma.array([1, 9], mask=[0, 1]), np.ma.array([1, 0]), [0, np.ma.masked]]
    record = rr.read({"t": SECONDS, "atoms": rows})
    assert (record.atoms.tolist(), record.flags) == ([1, 1, 0, 0], ("missing-rows",))


@pytest.mark.filterwarnings("ignore:The 'generic' unit:DeprecationWarning")
def test_time_spans_in_a_column():
    spans = [timedelta(microseconds=time) for time in MICROSECONDS]
    for times in (spans, pd.Series(spans, dtype=object), list(pd.to_timedelta(spans))):
        assert rr.read({"t": times, "atoms": ATOMS}) == rr.Record(SECONDS, ATOMS)
    with pytest.raises(rr.InputError, match="give it in s, ms"):
        rr.read({"t": np.array([0, 5, 22], "m8"), "atoms": ATOMS})


@pytest.mark.parametrize(("library", "make"), [("pyarrow", "table"), ("polars", "DataFrame")])
def test_other_data_frames(library, make):
    spans = [timedelta(microseconds=time) for time in MICROSECONDS]
    frame = getattr(pytest.importorskip(library), make)({"t": spans, "atoms": [2, None, 0]})
    record = rr.read(frame)
    assert (record, record.flags) == (rr.Record(SECONDS[::2], [2, 0]), ("missing-rows",))
