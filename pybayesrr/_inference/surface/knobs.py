"""The knobs of an experiment, and the box from -1 to 1 onto which their ranges are mapped."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.checks import Floats, Mask, as_number
from ..._base.errors import InputError

MOST_KNOBS = 8
_ROUNDING = 1e-9  # of a step, by which a range may fall short of a whole number of them
_FINEST = 1e-3  # of a range: no setting has digits far below this
_MORE_EVEN = 0.6  # the widest gap of a geometric scan in its logarithms, over that in its values


@dataclass(frozen=True, eq=False)
class Knobs:
    """Named ranges. A setting is a row of values in their units, and a place is one in the box."""

    names: tuple[str, ...]
    low: Floats
    high: Floats
    step: Floats  # 0 where any value can be set
    is_log: Mask  # whether the box is even in the logarithm

    @classmethod
    def given(cls, knobs: Any) -> Knobs:
        """Return the knobs of a mapping from names to (low, high) or (low, high, step)."""
        if not isinstance(knobs, Mapping):
            raise InputError(
                f"knobs must map names to ranges, as in {{'power': (1, 12)}}, not {knobs!r:.60}"
            )
        _check_count(len(knobs))
        low, high, step = np.array([_as_range(*each) for each in knobs.items()]).T
        return cls(tuple(knobs), low, high, step, np.zeros(len(low), bool))

    @classmethod
    def scanned(cls, names: Sequence[str], settings: Floats) -> Knobs:
        """Return the knobs whose ranges are those of a scan."""
        _check_count(len(names))
        low, high = settings.min(axis=0), settings.max(axis=0)
        is_log = np.array([_is_geometric(np.unique(values)) for values in settings.T])
        return cls(tuple(names), low, high, np.zeros(len(low)), is_log)

    def __len__(self) -> int:
        return len(self.names)

    def ranges(self) -> dict[str, list[float]]:
        """Return what `given` takes."""
        rows = np.column_stack([self.low, self.high, self.step]).tolist()
        return {name: row[: 2 + bool(row[2])] for name, row in zip(self.names, rows, strict=True)}

    def named(self, values: Floats) -> dict[str, float]:
        """Return a value for each knob as a dict."""
        return dict(zip(self.names, values.tolist(), strict=True))

    def _even(self, settings: Floats) -> Floats:
        return np.asarray(np.log(settings, out=np.array(settings, float), where=self.is_log))

    def places(self, settings: Floats) -> Floats:
        """Return where some settings are in the box. A knob with one value is at 0."""
        low, high = self._even(self.low), self._even(self.high)
        return (2 * self._even(settings) - low - high) / np.where(high > low, high - low, 1)

    def values(self, places: Floats) -> Floats:
        """Return the settings at some places, whatever the steps."""
        low, high = self._even(self.low), self._even(self.high)
        even = (low * (1 - places) + high * (1 + places)) / 2
        return np.clip(np.exp(even, out=even, where=self.is_log), self.low, self.high)

    def _stepped(self, places: Floats) -> Floats:
        values, step = self.values(places), np.where(self.step > 0, self.step, 1)
        most = np.floor((self.high - self.low) / step + _ROUNDING)
        on_step = self.low + step * np.minimum(np.rint((values - self.low) / step), most)
        return np.where(self.step > 0, on_step, values)

    def allowed(self, places: Floats) -> Floats:
        """Return the nearest places that can be set."""
        return self.places(self._stepped(places))

    def setting(self, place: Floats) -> Floats:
        """Return the nearest setting that can be made, in no more digits than it needs."""
        values = self._stepped(place)
        finest = _FINEST * np.where(self.is_log, values, self.high - self.low)
        decimals = -np.floor(np.log10(np.where(self.step > 0, _ROUNDING * self.step, finest)))
        rounded = list(map(round, values.tolist(), decimals.astype(int).tolist()))
        is_limit = (values == self.low) | (values == self.high)
        return np.asarray(np.clip(np.where(is_limit, values, rounded), self.low, self.high) + 0.0)


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_KNOBS:
        raise InputError(f"a minimum is sought over 1 to {MOST_KNOBS} knobs, not {count}")


def _as_range(name: Any, given: Any) -> tuple[float, float, float]:
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        given = [given]
    if len(given) not in (2, 3):
        raise InputError(
            f"the knob {name!r} needs (low, high) or (low, high, step), not {given!r:.60}"
        )
    low, high, *step = (as_number(value, f"the range of {name!r}") for value in given)
    if not 0 < high - low < math.inf:
        raise InputError(
            f"the knob {name!r} needs a low limit below its high one, not {low:g} and {high:g}"
        )
    if step and not 0 < step[0] <= (high - low) * (1 + _ROUNDING):
        raise InputError(
            f"the step of {name!r} must be above 0 and at most its range, {high - low:g}, "
            f"not {step[0]:g}"
        )
    return low, high, step[0] if step else 0.0


def _is_geometric(values: Floats) -> bool:
    """Whether some ascending values span a decade, and are far more even in their logarithms."""
    if len(values) < 4 or not 0 < 10 * values[0] <= values[-1]:
        return False
    plain, logs = (np.diff(each).max() / np.ptp(each) for each in (values, np.log(values)))
    return bool(logs < _MORE_EVEN * plain)
