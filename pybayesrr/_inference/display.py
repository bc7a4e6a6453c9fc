"""Results written for people. Each function takes what a result's `to_dict` gives."""

from __future__ import annotations

import math
from typing import Any

from .._base.blocks import Block
from .._base.formatting import decimals_for, prefix_for, show_with_error

Values = dict[str, Any]

_LEAST_SHARE = 1e-3  # of atoms, in the ground state or out of it, that is written out


def blocks(result: Values) -> list[Block]:
    """Return a result's values, and then its error budget if it has one."""
    return [rows(result), budget(result) if "systematics" in result else {}]


def reading(result: Values) -> str:
    """Return the temperature and its error, without the flags."""
    systematic, limit = result.get("systematic_error"), result.get("upper_limit")
    return quoted(result["temperature"], _number(result["error"]), systematic or 0, limit)


def quoted(temperature: float, error: float, systematic: float, limit: float | None) -> str:
    """Write a temperature with its errors, or else its upper limit."""
    if limit:
        prefix, size = prefix_for(limit)
        return f"< {_rounded_up(limit / size)} {prefix}K"
    return show_with_error(temperature, error, "K", systematic)


def budget(result: Values) -> dict[str, str]:
    """Return the errors by their causes, largest first. It is empty without a systematic one."""
    errors = {cause: x for cause, x in result["systematics"].items() if x is not None}
    if not errors or result["upper_limit"]:
        return {}
    prefix, size = prefix_for(result["temperature"])
    errors = dict(sorted({**errors, "statistics": result["error"]}.items(), key=lambda x: -x[1]))
    total, largest = math.hypot(*errors.values()), next(iter(errors))
    lines = {
        f"  {cause.replace('_', ' ')}": f"{error / size:6.{decimals_for(total / size) + 1}f} "
        f"{prefix}K  {error / result['temperature']:6.1%}"
        for cause, error in {**errors, "total": total}.items()
    }
    cure = "more shots" if largest == "statistics" else f"a better {largest.replace('_', ' ')}"
    return {"error budget": "", **lines, "helps most": cure}


def kelvin(value: float, error: float, systematic: float = 0) -> str:
    """Write a temperature or a difference, which may be smaller than its error."""
    prefix, size = prefix_for(max(abs(value), error))
    return f"{show_with_error(value / size, error / size, '', systematic / size)} {prefix}K"


def with_flags(text: str, flags: Any) -> str:
    """Return a text with any flags after it, in brackets."""
    return f"{text} [{', '.join(flags)}]" if flags else text


def rows(result: Values) -> dict[str, str]:
    """Return a result as labelled values."""
    found = {"temperature": reading(result)}
    if "interval_95" in result:
        found["95% interval"] = _interval(result)
    for name, label in (("baseline", result["baseline_name"]), ("floor", "floor")):
        value, error = _number(result[name]), _number(result[f"{name}_error"])
        if error != 0:
            found[label] = show_with_error(value, error)
        elif value or name == "baseline":
            found[label] = f"{value:.5g} (fixed)" if value else "none seen yet"
    if sites := result.get("sites"):
        found["sites"] = f"{sites['count']} pooled"
        if sites["spread"] is not None:
            found["sites"] += f", with a spread of {kelvin(sites['spread'], sites['spread_error'])}"
    if result.get("upper_limit"):
        return found | _limit_rows(result)
    return found | _motion_rows(result) if result.get("occupations") else found


def _interval(result: Values) -> str:
    if result["upper_limit"]:
        return reading(result).replace("<", "0 to")
    prefix, size = prefix_for(result["temperature"])
    low, high = (bound / size for bound in result["interval_95"])
    decimals = decimals_for(min(result["error"] / size, low))
    return f"{low:.{decimals}f} to {high:.{decimals}f} {prefix}K"


def _motion_rows(result: Values) -> dict[str, str]:
    def with_errors(name: str) -> list[Any]:
        return [result[name], result[f"{name}_error"], result[f"{name}_systematic_error"]]

    def written(value: float, error: float, systematic: float | None, scale: float = 1) -> str:
        if value < _LEAST_SHARE:
            return f"under {scale * _LEAST_SHARE:g}"
        value, systematic = scale * value, scale * (systematic or 0)
        if error:
            return show_with_error(value, scale * error, "", systematic)
        # An axis of its own temperature owes nothing to the shots.
        return f"{show_with_error(value, systematic)} (syst)" if systematic else f"{value:.3g}"

    axes = map(written, *with_errors("occupations"))
    share, error, systematic = with_errors("ground_state_fraction")
    percent = written(share, error, systematic, 100)
    if share > 1 - _LEAST_SHARE:
        percent = f"over {100 * (1 - _LEAST_SHARE):g}"
    elif systematic and share >= _LEAST_SHARE:
        percent = f"({percent})"
    return {
        "occupations": _by_axis(
            axes, "\n" if any(result["occupations_systematic_error"]) else ", "
        ),
        "ground state": f"{percent}%",
    }


def _limit_rows(result: Values) -> dict[str, str]:
    limits = result["at_upper_limit"]
    axes = zip(limits["occupations"], result["occupations_error"], strict=True)
    return {
        "occupations": _by_axis(
            f"< {_rounded_up(n)}" if varies else f"{n:.3g}" for n, varies in axes
        ),
        "ground state": f"> {math.floor(1000 * limits['ground_state_fraction']) / 10:g}%",
    }


def _by_axis(texts: Any, between: str = ", ") -> str:
    return between.join(map("{} {}".format, "xyz", texts))


def _rounded_up(value: float) -> str:
    """Write a limit to two digits, on its safe side."""
    decimals = decimals_for(value)
    return f"{math.ceil(value * 10**decimals) / 10**decimals:.{decimals}f}"


def _number(value: float | None) -> float:
    return math.nan if value is None else value
