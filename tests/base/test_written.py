"""Values as people write them: with a decimal comma, with an error, or in a scaled unit."""

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._base.units import to_si, value_and_error
from pybayesrr._base.written import symbol

SCAN = {"atoms": [58, 50, 41, 25], "trials": [60] * 4}
TIMES = np.array([0, 5e-6, 10e-6, 20e-6])


@pytest.mark.parametrize(
    ("text", "kelvin"),
    [("1,05 mK", 1.05e-3), ("0,125mK", 125e-6), ("1050,5 uK", 1050.5e-6), ("1,5e-3", 1.5e-3)],
)
def test_a_decimal_comma(text, kelvin):
    assert to_si(text, "depth", "K") == kelvin


@pytest.mark.parametrize("text", ["1,050 uK", "1,05,0 mK", "1,050.5 uK"])
def test_a_comma_that_may_mark_thousands_is_refused(text):
    with pytest.raises(rr.InputError, match=r"may mark thousands|cannot read"):
        to_si(text, "depth", "K")


@pytest.mark.parametrize(
    "text",
    [
        *("1.1 ± 0.1 um", "1,1±0,1µm", "1.1 um +/- 100 nm", "1.1 um +- 0.1", "(1.1 ± 0.1) um"),
        *("1.1(1) um", "1.10(10)e-6 m", "1100(100) nm", "(1.1 ± 0.1)e-6", "1.1e-6 ± 1e-7"),
    ],
)
def test_a_stated_error(text):
    assert [to_si(x, "waist", "m") for x in value_and_error(text, 0.0, "waist")] == [1.1e-6, 1e-7]


def test_a_stated_error_is_never_dropped():
    assert value_and_error("1 mK ± 5%", None, "depth") == ("1 mK", "5%")
    assert value_and_error("2π×90 ± 1 kHz", None, "frequency") == ("2π×90 kHz", "1 kHz")
    with pytest.raises(rr.InputError, match="leave out waist_error"):
        value_and_error("1.1 ± 0.1 um", "5%", "waist")
    with pytest.raises(rr.InputError, match="an error for each"):
        value_and_error(["1.1 ± 0.1 um", "1 um"], None, "waist")
    with pytest.raises(rr.InputError, match=r"wavelength takes no error.*'852 nm'"):
        rr.Trap("Rb87", depth="1 mK", waist="1 um", wavelength="852 ± 1 nm")
    with pytest.raises(rr.InputError, match="takes no error"):
        rr.Record(["5 ± 1 us"], [1], [1])


def test_scaled_units():
    units = ("1e-3 s", "0.001 ms", "10^-6 seconds", "1e6 Hz", "4 ns")
    assert list(map(symbol, units)) == ["ms", "us", "us", "MHz", "4 ns"]


def test_spans_of_astropy_and_scaled_units_of_xarray():
    xr, time = pytest.importorskip("xarray"), pytest.importorskip("astropy.time")
    scaled = xr.DataArray(TIMES * 1e3, attrs={"units": "1e-3 s"})
    for times in (
        time.TimeDelta(TIMES, format="sec"),
        time.TimeDelta(TIMES / 86400, format="jd"),
        scaled,
    ):
        np.testing.assert_allclose(rr.read({"time": times, **SCAN}).times, TIMES, rtol=1e-6)
        np.testing.assert_allclose(rr.Record(times, *SCAN.values()).times, TIMES, rtol=1e-6)
    with pytest.raises(rr.InputError, match="is a date"):
        rr.Record(time.Time(60000 + TIMES, format="mjd"), *SCAN.values())
