"""A `Tuner` on the command line: its knobs, its part in `run`, and a landscape for `simulate`."""

from __future__ import annotations

import argparse
import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._inference.model import Model
from ..._inference.surface.minimum import Minimum
from ..._protocols.tuner import Shot, Tuner
from ..numbers import NUMBER
from ..options import array_of, release_times
from ..output import save_picture
from ..settings import Settings

_STIFFNESS = 10  # of the simulated bowl: a third of a knob's range doubles the temperature


def knobs_in(settings: Settings) -> dict[str, list[float]]:
    """Return the knobs of NAME=LOW:HIGH[:STEP],..., or of a table in a TOML file."""
    given = settings["knobs"]
    if isinstance(given, Mapping):
        knobs = dict(given)
    else:
        knobs, form = {}, rf"\s*([^=]+?)\s*=\s*({NUMBER}(?::{NUMBER}){{1,2}})\s*"
        for part in str(given).split(","):
            if not (match := re.fullmatch(form, part)) or match[1] in knobs:
                raise InputError(
                    "--knobs names each knob once, as in detuning=-60:-10,power=1:12:0.5, not "
                    f"{part!r:.60}"
                )
            knobs[match[1]] = list(map(float, match[2].split(":")))
    _check_names(knobs)
    return knobs


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if not re.fullmatch(r"[!#-<>-~]+", name):
            raise InputError(f"on a line, a knob's name is one word of ASCII, unlike {name!r:.60}")


def make_tuner(args: argparse.Namespace, model: Model, settings: Settings, **more: Any) -> Tuner:
    """Return the tuner of --knobs."""
    if args.protocol not in (None, "adaptive") or vars(args).get("explore") or "depths" in settings:
        raise InputError("--knobs goes with neither --protocol, --explore nor --depths")
    sites, times = array_of(settings)["sites"], release_times(args)
    return Tuner(model, knobs_in(settings), sites=sites, times=times, **more)


def setting_words(setting: Mapping[str, float]) -> str:
    """Return a setting as the words of a line, each after a space."""
    return "".join(f" {name}={value!r}" for name, value in setting.items())


class Tuned:
    """A tuner as `run` drives a protocol: it asks for times, and remembers their `setting`.

    A label with a knob's name says what that was really set to.
    """

    def __init__(self, tuner: Tuner) -> None:
        self._tuner, self.setting = tuner, tuner.ask()[0]
        _check_names(self.setting)

    def _time(self, shot: Shot) -> float:
        self.setting, time = shot
        return time

    def ask(self) -> float:
        """Return the next release time."""
        return self._time(self._tuner.ask())

    def until(self, excess: float) -> Iterator[float]:
        """Yield release times until the minimum is near enough."""
        return map(self._time, self._tuner.until(excess))

    def estimate(self) -> Minimum:
        """Return the result so far."""
        return self._tuner.minimum()

    def _tell(self, tell: Callable[..., None], *shot: Any, labels: Any, **more: Any) -> None:
        others = dict(labels or {})
        setting = {name: others.pop(name, value) for name, value in self.setting.items()}
        tell(setting, *shot, labels=others, **more)

    def __getattr__(self, name: str) -> Any:
        own = getattr(self._tuner, name)
        return functools.partial(self._tell, own) if name.startswith("tell") else own

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        self._tuner.close()


def plot_minimum(path: str, minimum: Minimum) -> None:
    """Save the picture of a minimum."""
    from ..._report.pictures import of_minimum

    save_picture(path, of_minimum(minimum))


def bowl(settings: Settings, lowest: float, seed: int) -> tuple[Callable[..., float], str]:
    """Return a landscape with its lowest temperature at a random setting, and that in words."""
    knobs = knobs_in(settings)
    low, high = np.array([limits[:2] for limits in knobs.values()]).T
    centre = low + (high - low) * np.random.default_rng([seed, 2]).uniform(0.25, 0.75, len(low))

    def kelvin(**setting: float) -> float:
        apart = ([setting[name] for name in knobs] - centre) / (high - low)
        return float(lowest * (1 + _STIFFNESS * apart @ apart))

    return kelvin, ", ".join(f"{name} = {x:.6g}" for name, x in zip(knobs, centre, strict=True))
