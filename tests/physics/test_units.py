"""Frequencies, with and without the 2π."""

import math

import pytest

import pybayesrr as rr


def radial(frequency):
    return rr.Trap.from_radial_frequency("Rb87", frequency=frequency, waist="1 um").frequencies[0]


@pytest.mark.parametrize(
    "text", ["90 kHz", "2pi*90 kHz", "2π × 90 kHz", "2*pi*9e4 Hz", "565.486678 krad/s", "9e4"]
)
def test_written_frequencies(text):
    assert radial(text) == pytest.approx(90e3)


@pytest.mark.parametrize("text", ["2pi*9e4", "2pi*90 krad/s", "90 rad"])
def test_what_could_mean_either_is_refused(text):
    with pytest.raises(rr.InputError, match="cannot read frequency"):
        radial(text)


def test_pint_frequencies():
    unit = pytest.importorskip("pint").UnitRegistry()
    omega = math.tau * 90e3
    for value in (90 * unit.kHz, omega * unit("rad/s"), omega / 1e6 * unit("rad/us"), 9e4 / unit.s):
        assert radial(value) == pytest.approx(90e3)
    traps = [rr.Trap("Rb87", depth=d, waist=1e-6) for d in (omega * unit("rad/s"), "90 kHz")]
    assert traps[0].depth == pytest.approx(traps[1].depth)
