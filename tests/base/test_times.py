import warnings
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import model_of

import pybayesrr as rr

MICROSECOND = pint.UnitRegistry().us
TWENTY = [
    "20 us",
    " 0.02ms ",
    "20 µs",
    20 * MICROSECOND,
    timedelta(microseconds=20),
    pd.Timedelta(20_000, "ns"),
    np.timedelta64(20_000, "ns"),
    np.array("20 us"),
    Decimal("0.00002"),
]


@pytest.mark.parametrize("time", TWENTY, ids=repr)
def test_a_time_may_bring_its_unit(time):
    model = model_of(rr.Poisson())
    for times in ([time], [0, time], [0, time, 3e-5], (time, "30 us")):
        place = [each is time for each in times].index(True)
        assert rr.Schedule(model, times).times[place] == pytest.approx(2e-5, rel=1e-15)
    run = rr.Schedule(model, [2e-5, 3e-5])
    assert run.ask_many(1, pending=[time]) == [3e-5]
    run.tell(time, 1)
    assert run.record.times == pytest.approx([2e-5], rel=1e-15)


@pytest.mark.parametrize(
    "times",
    [
        np.array([0, 2500], "m8[ns]"),
        np.array(["0", "2.5 us"]),
        np.array([0, np.timedelta64(2500, "ns")], object),
        pd.Series(pd.to_timedelta([0, 2500], "ns")),
        pd.Series(["0 s", "2500 ns"]),
        [0, 2.5] * MICROSECOND,
    ],
)
def test_so_may_a_column(times):
    assert rr.Record(times, [1, 1]).times == pytest.approx([0, 2.5e-6], rel=1e-15)


def test_a_list_of_arrays_keeps_its_units():
    model = model_of(rr.Poisson())
    found = model.fraction("30 uK", [np.array([0.01, 0.02]) * MICROSECOND] * 2)
    np.testing.assert_allclose(found, model.fraction(3e-5, [[1e-8, 2e-8]] * 2), rtol=1e-15)


with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # as NumPy 2.5 has a span without a unit
    BARE_SPAN = np.timedelta64(20)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("20 uK", "cannot read"),
        ("20", "in seconds"),
        ("-20 us", "negative"),
        ([0, 1 * MICROSECOND**2, 0], "does not convert"),
        (BARE_SPAN, "give it in"),
        (np.timedelta64("NaT", "ns"), "finite"),
        (timedelta(20), "in seconds"),
        (["1 us", ["2 us"]], "regular array"),
        (np.datetime64("2020-01-01"), "real numbers"),
    ],
    ids=repr,
)
def test_a_bad_time_is_named(time, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.Schedule(model_of(rr.Poisson()), time)


@settings(max_examples=100)
@given(st.integers(0, 99_999), st.sampled_from([("us", 6), (" µs ", 6), ("e-1 ns", 10)]))
def test_a_written_time_is_the_very_double_that_python_reads(digits, unit):
    assert rr.Record(f"{digits}{unit[0]}", 1).times[0] == float(f"{digits}e-{unit[1]}")
