"""Counting frames whose spots drift.

A few sites are watched. In each frame, a linear fit gives their light and how far it is off centre.
The weights move when those agree on a shift, and if the light is gone, the sites are sought anew.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats
from ..._base.findings import Finding, Findings, by_flag
from ..lanes import spread_sites
from .boxes import Boxes
from .fitting import Still
from .matching import matched
from .spots import offset_filters

_WATCHED = 24  # sites
BLOCK = 16  # frames between two looks at them
_EVIDENCE, _LONGEST = 384, 128  # sites × frames that a look goes by, and frames at the most
_SURE = 3.5  # standard deviations

# In spot widths.
_STEP = 0.15  # the least move. Such an offset costs 0.5% of the light.
JUMP = 0.7  # beyond which the fit is not linear, and the light may be a neighbour's
STRAIN = 0.6  # how far the sites may typically be from where one shift puts them
_LEASH = 6.0  # the longest move on the word of one or two spots, which may be reflections

_FADED = 0.35  # of the usual light, under which the spots are gone
_MEMORY = 8  # looks, over which the usual light is averaged
_PAUSES = (BLOCK, 256)  # frames between searches, at first and once many have been in vain
_MOST_KEPT = 2**24  # pixels, of the frames that wait for a search
_HARMLESS = 4 * BLOCK, 0.05  # frames that were counted in the wrong place, and their share


class Follower:
    """Counts a run's frames in their order. `shift` is all that a later one needs to go on."""

    def __init__(self, boxes: Boxes, shift: Any = (0.0, 0.0)) -> None:
        self._home = boxes
        sites = len(boxes.spots.positions)
        self._watched = spread_sites(sites, _WATCHED)
        self._window = int(np.clip(_EVIDENCE // len(self._watched), BLOCK, _LONGEST))
        self._usual = 0.0  # light at a watched site
        self._frames = self._missed = self._lost = self._next_search = 0  # numbers of frames
        self._pause = _PAUSES[0]
        self._elsewhere = False  # whether the spots have been seen since they were lost
        self._kept: list[NDArray[Any]] | None = None  # frames for a search, if one is due
        self._outside = 0  # sites that have left the frame
        self._move(np.asarray(shift, float))

    @property
    def shift(self) -> tuple[float, float]:
        """Where the spots are, in rows and columns from their places in the map."""
        return self._shift

    @property
    def findings(self) -> Findings:
        """`sites-moved`, if they could not be followed."""
        if self._outside:
            return by_flag(Finding("sites-moved/outside", sites=self._outside))
        missed = self._missed + self._lost * self._elsewhere
        if missed > max(_HARMLESS[0], _HARMLESS[1] * self._frames) or missed > self._frames / 2:
            return by_flag(Finding("sites-moved/lost", shots=missed, of=self._frames))
        return {}

    def counts(self, frame: Any, before: Any = None) -> tuple[Floats, Floats | None]:
        """Return the counts in a shot's second frame, and in its first if it has one."""
        frame = self._home.one(frame)
        before = None if before is None else self._home.one(before)
        self.look((frame if before is None else before)[None])
        return self.boxes.count(frame), None if before is None else self.boxes.count(before)

    def look(self, frames: NDArray[Any]) -> None:
        """Take in the next frames, as (frames, rows, columns), and move `boxes` if need be."""
        self._frames += len(frames)
        self._waiting += len(frames)
        enough = frames[:: len(frames) // self._window or 1]
        self._pixels.append(enough.reshape(len(enough), -1).take(self._index, 1))
        if self._waiting >= BLOCK:
            self._judge()
        if self._kept is not None:
            self._kept.append(frames.copy())
            wanted = min(self._window, self._lost + BLOCK, _MOST_KEPT // frames[0].size)
            if sum(map(len, self._kept)) >= min(wanted, 2 * BLOCK):
                self._search(np.concatenate(self._kept))

    def _move(self, shift: Floats) -> None:
        home = self._home.spots
        self._shift = float(shift[0]), float(shift[1])
        wanted = home.positions + shift
        positions = wanted.clip(-0.5, np.subtract(home.bad.shape, 0.5))
        self._outside = max(self._outside, int((abs(positions - wanted) > 0.5).any(axis=1).sum()))
        spots = home._replace(positions=positions)
        self.boxes = Boxes(spots) if shift.any() else self._home
        self._index, self._filters = offset_filters(spots, self._watched, self._home.gaps)
        self._pixels: list[NDArray[Any]] = []  # of the watched sites, in frames not yet fitted
        self._waiting = 0
        self._fits = np.zeros((3, len(self._watched), 0))  # light, and light × offset on each axis

    def _judge(self) -> None:
        pixels = np.concatenate(self._pixels).transpose(1, 2, 0).astype(float)
        with np.errstate(invalid="ignore", over="ignore"):  # a frame may have no number there
            fits = (self._filters @ pixels).transpose(1, 0, 2)
        new, self._pixels, self._waiting = self._waiting, [], 0
        fits[:, ~np.isfinite(fits).all(axis=0)] = 0
        self._fits = np.concatenate([self._fits, fits], 2)[..., -max(self._window, fits.shape[2]) :]
        light, moments = self._fits[0], self._fits[1:]
        total, width = float(light.sum()), self._home.spots.width
        mean, is_full = total / light.size, light.shape[1] >= self._window
        if mean <= _FADED * self._usual or total <= _SURE * math.sqrt(np.vdot(light, light)):
            if is_full or mean < 0:
                self._miss(max(new, 0 if self._lost else light.shape[1]))
            return
        self._usual += (mean - self._usual) / (_MEMORY if self._usual else 1)
        offset = moments.sum(axis=(1, 2)) / total
        left = moments - offset[:, None, None] * light
        distance, error = math.hypot(*offset), math.sqrt(np.vdot(left, left) / 2) / total
        # Sites that have moved each their own way pull in different directions.
        pulls = left.sum(axis=2)
        strain = (np.vdot(pulls, pulls) - np.vdot(left, left)) * len(light) / total**2
        if distance > max(_STEP * width, _SURE * error):
            self._move((self._shift + offset * min(1, width / distance)).round(3))
            if distance > JUMP * width:
                return self._miss(new)
        if strain > (STRAIN * max(width, 1)) ** 2:
            return self._miss(new)
        self._missed += self._lost * self._elsewhere
        self._lost, self._elsewhere = 0, False

    def _miss(self, frames: int) -> None:
        self._lost += frames
        if self._kept is None and self._frames >= self._next_search:
            self._kept = []

    def _search(self, frames: NDArray[Any]) -> None:
        self._kept, self._next_search = None, self._frames + self._pause
        self._pause = min(2 * self._pause, _PAUSES[1])
        if (found := Still(frames).any_spots()) is None:
            return  # there are no atoms, which is no fault of the map
        home = self._home.spots
        match = matched(home.positions + self._shift, found.positions)
        distance = math.hypot(*match.shift) if match else math.inf
        if match is None or (match.seen < 3 and distance > _LEASH * home.width):
            self._elsewhere = True
            return
        self._elsewhere = match.strain > STRAIN * max(home.width, 1)
        if distance > _STEP * home.width:
            self._move((self._shift + match.shift).round(3))
        if not self._elsewhere:
            if distance > JUMP * home.width:
                self._missed += self._lost
                self._pause = _PAUSES[0]
            self._lost, self._usual = 0, 0.0
