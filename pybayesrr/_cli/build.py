"""From settings to the library's objects."""

import functools
import re
from typing import Any

from .._base.checks import one_of
from .._base.errors import InputError
from .._batch.sandbox import read_safely
from .._data.calibration import PhotonCalibration
from .._inference.loading import Loading, Poisson, SingleAtom
from .._inference.model import Model
from .._io import read_photons
from .._physics.ballistic import Ballistic
from .._physics.trap import Trap
from .settings import TRAP, Settings, overlay

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

# What each way of making a trap needs, besides the particle.
_TRAPS: dict[tuple[str, ...], Any] = {
    ("depth", "waist"): Trap,
    ("power", "polarisability", "waist"): Trap.from_power,
    ("radial-frequency", "waist"): Trap.from_radial_frequency,
    ("depth", "frequencies"): Trap.from_frequencies,
}


def number(value: Any, name: str = "the value") -> float:
    """Return a number that may be written as a percentage."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*(%?)\s*", str(value))):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return float(match[1]) / (100 if match[2] else 1)


def make_model(settings: Settings, stored: Model | None = None) -> Model:
    """Return the model of the settings. What they leave open comes from a journal's `stored`."""
    return Model(
        _trap(settings, stored.trap if stored else None),
        loading=_loading(settings) or (stored.loading if stored else Poisson()),
        prior=settings.get("prior", stored and stored.prior),
        recapture=_recapture(settings, stored._ballistic if stored else None),
    )


def _trap(settings: Settings, stored: Trap | None) -> Trap:
    given = {key: value for key, value in settings.items() if key in TRAP}
    values = overlay(_trap_settings(stored), given) if stored else given
    shape = {key for way in _TRAPS for key in way} & values.keys()
    make = next((make for way, make in _TRAPS.items() if set(way) == shape), None)
    if make is None:
        ways = "; or ".join(" ".join(f"--{key}" for key in way) for way in _TRAPS)
        found = f" (found {' '.join(f'--{key}' for key in sorted(shape))})" if shape else ""
        raise InputError(f"describe the trap, by flags or in --config, with {ways}{found}")
    arguments = {
        key.removeprefix("radial-").replace("-", "_"): (
            value.split(",") if key in ("waist", "frequencies") and _is_list(value) else value
        )
        for key, value in values.items()
    }
    trap: Trap = make(**arguments)
    if stored and not given.keys() & {"depth-error", "waist-error"}:
        return trap._with(_shifts=stored._shifts)
    return trap


def _is_list(value: Any) -> bool:
    return isinstance(value, str) and "," in value


def _trap_settings(trap: Trap) -> Settings:
    return {
        "species": trap.species,
        "mass": trap.mass,
        "depth": trap.depth,
        "waist": trap.waists,
        "wavelength": trap.wavelength,
        "rayleigh-range": trap._rayleigh,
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
        if "gravity" in settings or settings.get("zero-point"):
            raise InputError("--gravity and --zero-point need --recapture ballistic")
        return "analytic"
    usual = stored or Ballistic()
    gravity = settings.get("gravity", usual.gravity)
    return Ballistic(
        gravity=None if gravity == "none" else gravity,
        zero_point=settings.get("zero-point", usual.zero_point),
    )


def read_options(settings: Settings) -> dict[str, Any]:
    """Return the keywords of `read`."""
    calibration, column = None, settings.get("calibration-column")
    if "calibration" in settings:
        calibration = calibrate(settings["calibration"], column)[0]
    elif column is not None:
        raise InputError("--calibration-column needs --calibration")
    return {
        "columns": _columns(settings.get("columns")),
        "time_unit": settings.get("time-unit"),
        "trials": number(settings["trials"], "trials") if "trials" in settings else None,
        "calibration": calibration,
    }


def _columns(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    pairs = [pair.partition("=") for pair in value.split(",")]
    columns = {role.strip(): name.strip() for role, _, name in pairs}
    if len(columns) < len(pairs) or not all(columns.values()):
        raise InputError(f"columns names each role once, as in time=X,atoms=1, not {value!r:.60}")
    return columns


def calibrate(path: str, column: Any, peaks: int | None = None) -> tuple[PhotonCalibration, Any]:
    """Return the calibration from a file, and the counts in it."""
    counts = read_safely(functools.partial(read_photons, column=column), path)
    try:
        return PhotonCalibration.fit(counts, peaks=peaks), counts
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
