"""Words for doubts about a fit. A reading is a temperature and its error, in kelvin."""

import math

from ..formatting import show, show_with_error
from .finding import Words

Reading = tuple[float, float]
Changes = tuple[tuple[str, bool, float], ...]  # what, whether as a bow, and by how much in its log

_LINEAR = 1.5  # a change of a logarithm, beyond which its linear estimate gives no size
_APART = 3  # error bars, beyond which a value has changed
_AVERAGE = (
    "The estimate is an average at best, and biased unless the times were shuffled: find the "
    "cause, or fit parts of the record apart."
)


def _outlier(
    noun: str,
    worst: tuple[int, ...],
    count: int,
    atoms: int,
    time: float,
    usual: float,
    without: Reading,
    reading: Reading,
) -> str:
    names = [str(row) for row in sorted(worst)]
    names += [f"{count - len(worst)} more"] if count > len(worst) else []
    which, first, them = f"{noun} {names[0]} is", "it", "it"
    if count > 1:
        which = f"{noun}s {', '.join(names[:-1])} and {names[-1]} are"
        first, them = f"{noun} {worst[0]}", "them"
    return (
        f"Counting from 0, {which} far from what the other rows predict: {first} counts {atoms} at "
        f"{show(time, 's')}, where {float(f'{usual:.3g}'):g} would be usual. Without {them} the "
        f"temperature is {show_with_error(*without, 'K')}, not {show_with_error(*reading, 'K')}. "
        f"Look for a slip, and correct {them} or leave {them} out."
    )


def _smoothly(changes: Changes) -> str:
    def words(quantity: str, is_bow: bool, change: float) -> str:
        size = "far"
        if abs(change) < _LINEAR:
            size = f"{float(f'{100 * abs(math.expm1(change)):.2g}'):g}%"
            size = size if is_bow else f"by {size}"
        if is_bow:
            return f"the {quantity} was {size} {'higher' if change > 0 else 'lower'} in the middle"
        return f"the {quantity} {'rose' if change > 0 else 'fell'} {size} from start to end"

    accounts = ", or ".join(words(*each) for each in changes)
    return f"Rows at the same release time disagree along the record, as if {accounts}."


def _drift(changes: Changes) -> str:
    return f"{_smoothly(changes)} {_AVERAGE}"


def _step(
    changes: Changes,
    noun: str,
    shot: int,
    readings: tuple[Reading, Reading],
    baseline: str,
    baselines: tuple[Reading, Reading],
) -> str:
    def apart(early: Reading, late: Reading) -> float:
        return abs(early[0] - late[0]) / (math.hypot(early[1], late[1]) or math.inf)

    before, after = (show_with_error(*reading, "K") for reading in readings)
    values = f"was {before} before, and {after} from then on"
    quantity = "temperature"
    if apart(*baselines) > min(apart(*readings), _APART):
        early, late = (show_with_error(*each) for each in baselines)
        values += f", and the {baseline} went from {early} to {late}"
        quantity = baseline if apart(*readings) < min(apart(*baselines), _APART) else quantity
    place = f"{noun} {shot}, counting from 0"
    if changes:
        return f"{_smoothly(changes)} Split at {place}, the temperature {values}. {_AVERAGE}"
    it = "it" if quantity == "temperature" else "the temperature"
    return f"The {quantity} changed at about {place}: {it} {values}. {_AVERAGE}"


def _floor(
    floor: float, error: float, change: float, reading: Reading, fits: bool, plausible: bool
) -> str:
    still = "" if fits else ", though the curve would still not fit"
    cure = (
        "If false positives are possible, fit with floor=None (--floor unknown). Colder atoms look "
        "the same."
        if plausible
        else "That is too high to be one: check that the trap is switched off, the unit of the "
        "times, and how atoms are told from empty sites."
    )
    return (
        "More atoms are seen after long releases than the model allows. The data favour a floor of "
        f"{show_with_error(100 * floor, 100 * error)}%, which would move the temperature by "
        f"{change:+.1%}, from {show_with_error(*reading, 'K')}{still}. {cure}"
    )


def _sites_differ(sites: int, spread: float, temperature: float) -> str:
    return (
        f"The {sites} sites differ in temperature by about {spread:.0%} "
        f"({show(temperature * spread, 'K', 2)}), so this is only their average. Fit each with "
        "by='site' (--by site), and leave odd ones out with exclude= (--exclude)."
    )


WORDS: Words = {
    "prior-bound": "The posterior leans on a bound of the prior, which biases it: check the units "
    "and the trap, then widen the prior.",
    "uninformative": "The data taught little beyond the prior: take more shots, at times where "
    "about half of the atoms are lost, and at t = 0 if λ or survival is unknown.",
    "upper-limit": "The data cannot tell these atoms from ones at absolute zero, so quote the 95% "
    "upper limit: the estimate and its error only reflect the prior. More shots lower the limit.",
    "misfit": "The curve misses the data by more than chance allows, so the error bar is too "
    "small: look at the residuals, and check the trap, the loading and the recapture model.",
    "few-calibration-shots": "λ was fixed from too few calibration shots, so the error bar is too "
    "small: leave λ unknown, and it is integrated out.",
    "unresolved": "The posterior could not be integrated accurately: check that your recapture "
    "function is smooth and free of sampling noise.",
    "bad-run": "The run is empty or has an impossible row: pass it to estimate to see which.",
    "outlier": _outlier,
    "extra-scatter": "Repeated shots scatter more than counting allows, so the error bar has been "
    "widened {wider:.2g} times. Something that a shot's atoms share varies, such as the "
    "temperature, the loading or the trap: steady it, or take more shots, since more atoms a shot "
    "will not help.",
    "drift": _drift,
    "drift/step": _step,
    "floor": _floor,
    "looks-single-atom": "Poisson loading was assumed, but the counts scatter as single atoms do, "
    "so the error bar is too large: if a trial is one atom, say so with SingleAtom "
    "(--single-atom).",
    "axes-pooled/temperatures": _sites_differ,
    "no-minimum": "No temperature in the range searched fits best, so this one means nothing: "
    "check the units, and measure at times where some but not all atoms are lost.",
    "no-error-bar": "The curve passes through every point, which leaves no scatter to take an "
    "error bar from: measure at more release times.",
}
