"""From settings to the parts of a model."""

import dataclasses
import re
from typing import Any

from ..._base.checks import one_of
from ..._base.errors import InputError
from ..._base.syntax import number
from ..._physics.ballistic import Ballistic
from ..._physics.recapture import ballistic_options
from ..._physics.trap import Trap, by_axis, measured_trap, origin_of, with_origin
from ..loading import Loading, Poisson, SingleAtom
from .settings import BALLISTIC, TRAP, Settings, overlay

_PAIRS = ("waist", "frequencies", "radial-frequency", "radial-frequency-error", "waist-error")


def model_arguments(settings: Settings, stored: Any = None) -> dict[str, Any]:
    """Return the arguments of `Model`. What is left open comes from a journal's `stored` model."""
    return {
        "trap": _trap(settings, stored.trap if stored else None),
        "loading": _loading(settings) or (stored.loading if stored else Poisson()),
        "prior": settings.get("prior", stored and stored.prior),
        "recapture": _recapture(settings, ballistic_options(stored.recapture) if stored else None),
        "floor": as_floor(settings.get("floor", stored.floor if stored else 0)),
        "time_offset": settings.get("time-offset", stored.time_offset if stored else 0),
        "time_offset_error": settings.get(
            "time-offset-error", stored.time_offset_error if stored else 0
        ),
    }


def as_floor(value: Any) -> float | None:
    """Return a floor as it is typed: a share, or None for "unknown"."""
    if value in (None, "unknown"):
        return None
    share = number(value, "floor, unless it is 'unknown',")
    if not 0 <= share < 1:
        raise InputError(f"floor is a share below 1, as in 0.015 or 1.5%, not {value}")
    return share


def _trap(settings: Settings, stored: Trap | None) -> Trap:
    given = {key: value for key, value in settings.items() if key in TRAP}
    if stored and not given:
        return stored
    kept = _trap_settings(stored) if stored else {}
    if "axial-frequency" in given and given.keys() & {
        "depth",
        "waist",
        "power",
        "radial-frequency",
    }:
        kept = {key: kept.get(key) for key in ("species", "mass", "wavelength")}
    values = overlay(kept, given)
    arguments = {
        key.replace("-", "_"): value.split(",") if _is_list(value) and key in _PAIRS else value
        for key, value in values.items()
    }
    if not arguments:
        raise InputError(
            "describe the trap, by options or under [trap] in a file of settings.\n"
            "For example: --species Rb87 --depth 1mK --radial-frequency 98kHz --wavelength 852nm"
        )
    if "frequencies" in arguments:
        if arguments.keys() & {"radial_frequency", "axial_frequency"}:
            raise InputError("give --frequencies, or else --radial-frequency and --axial-frequency")
        arguments |= by_axis(arguments.pop("frequencies"))
    trap = measured_trap(Trap, **arguments)
    if stored and not any(key.endswith("-error") for key in given):
        return with_origin(trap, shifts=origin_of(stored).shifts)
    return trap


def _is_list(value: Any) -> bool:
    """Whether a comma parts values. That of 98,5kHz, with one unit after it, is a decimal one."""
    is_decimal = re.match(r"\s*\(?\d{1,3},\d.*(m|Hz)", str(value))
    return isinstance(value, str) and "," in value and not is_decimal


def _trap_settings(trap: Trap) -> Settings:
    return {
        "species": trap.species,
        "mass": trap.mass,
        "depth": trap.depth,
        "waist": trap.waists,
        "wavelength": trap.wavelength,
        "rayleigh-range": origin_of(trap).rayleigh_range,
    }


def _loading(settings: Settings) -> Loading | None:
    known = {key: number(settings[key], key) for key in ("mean", "survival") if key in settings}
    single = settings.get("single-atom") or "survival" in known or settings.get("poisson") is False
    poisson = settings.get("poisson") or "mean" in known or settings.get("single-atom") is False
    if single and poisson:
        raise InputError(
            "the loading is either Poisson (--poisson, --mean) or single atoms (--single-atom, "
            "--survival), not both"
        )
    if single:
        return SingleAtom(known.get("survival"))
    return Poisson(known.get("mean")) if poisson else None


def _recapture(settings: Settings, stored: Ballistic | None) -> str | Ballistic:
    name = settings.get("recapture", "ballistic" if stored else "analytic")
    if one_of(name, ("analytic", "ballistic"), "recapture") == "analytic":
        if given := [key for key in BALLISTIC if settings.get(key, False) is not False]:
            raise InputError(f"options such as --{given[0]} need --recapture ballistic")
        return "analytic"
    options: dict[str, Any] = {
        key.replace("-", "_"): None if settings[key] == "none" else settings[key]
        for key in BALLISTIC
        if key in settings
    }
    return dataclasses.replace(stored or Ballistic(), **options)
