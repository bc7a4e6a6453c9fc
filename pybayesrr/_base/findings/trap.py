"""Words for doubts about the trap and the recapture model."""

import math

from .finding import Words

_CHECK_THE_TRAP = "check the depth, and that the frequencies are in hertz, with no factor of 2π."


def _shift(least: float, most: float) -> str:
    """Write a range of shifts of log temperature."""
    low, high = (round(100 * math.expm1(shift)) for shift in (least, most))

    def words(percent: int) -> str:
        return f"{abs(percent)}% {'higher' if percent > 0 else 'lower'}"

    if low == high:
        return f"about {words(low)}" if low else "a little differently"
    if low * high > 0:
        return f"{min(abs(low), abs(high))}% to {words(max(low, high, key=abs))}"
    return f"from {abs(low)}% lower to {high}% higher"


def _formula_bias(least: float, most: float, has_wavelength: bool) -> str:
    light = "" if has_wavelength else ", and give the trap's wavelength"
    return (
        "The formula leaves out the size of the cloud and its motion along the beam. Trajectories "
        f"would read {_shift(least, most)}, which is more than the error bar: fit with "
        f"recapture='ballistic' (--recapture ballistic){light}."
    )


def _axial_assumed(least: float, most: float, hotter: float) -> str:
    return (
        "The axis was taken to be as cold as the radial motion, which after sideband cooling it "
        f"seldom is. Were it {hotter:g} times as hot, the radial temperature would read "
        f"{_shift(least, most)}: measure it, and give Ballistic(axial_temperature=) "
        "(--axial-temperature)."
    )


WORDS: Words = {
    "trap-inconsistent/disagree": "The trap's measurements disagree, by {sigmas:.2g} standard "
    f"deviations: {_CHECK_THE_TRAP}",
    "trap-inconsistent/no-focus": "No focus of a laser has this waist, Rayleigh range and "
    f"wavelength: {_CHECK_THE_TRAP}",
    "near-depth": "Above a tenth of the trap depth, the reading depends on how the atoms were "
    "prepared. Check the trap's units, and for a factor of 2π. Then fit the formula and both "
    "starts of the ballistic model, and take their spread as the uncertainty of the model.",
    "zero-point": "The temperature is low enough that zero-point motion makes it read high: use "
    "the ballistic model with zero-point motion.",
    "gravity-tilt": "Gravity lowers the trap's rim, which the model leaves out, so the temperature "
    "reads over 2% high: recapture in a deeper trap, or take the reading as an upper limit.",
    "few-levels": "The trap is less than {levels} ħω deep, so it recaptures more than classical "
    "trajectories do, and cold atoms read low: use a deeper trap.",
    "formula-bias": _formula_bias,
    "axial-assumed": _axial_assumed,
}
