"""Counting a whole run's frames, and what the camera did to them on the way."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Floats, Mask
from ..._base.findings import Finding, Findings, by_flag
from ..frames import cut, pieces
from .boxes import Boxes
from .following import BLOCK, JUMP, Follower

_LOOKS = 256  # at the spots, in a long run
_UNSETTLED = 3  # looks, within which a jump is noticed
_IN_CACHE = 2**19  # pixels, which are counted soonest while they are fresh from the file
_BY_CHANCE = 1e-4  # of a blank end, from a camera whose frames without atoms are blank too

# Pairs that are out of step.
_MOST_SITES = 32  # which are plenty to see it
_GAINS = 0.02  # the least share of the sites that gain an atom, from then on
_WORSE = 4.0  # times the share before
_SURE = 20.0  # the log odds of such a change


class _Part(NamedTuple):
    """Some frames in a row, of one of a shot's images."""

    image: int
    shots: slice
    frames: NDArray[Any]


def count_run(
    follower: Follower, stacks: Sequence[Any], advance: Callable[[int], object]
) -> tuple[list[Floats], Findings]:
    """Count the second images, and any first ones after them. A blank frame's counts are NaN.

    `advance` is told the number of frames in each piece that is done.
    """
    sites = len(follower.boxes.corners)
    stacks = [follower.boxes.checked(stack) for stack in stacks]
    counts = [np.empty((math.prod(stack.shape[:-2]), sites)) for stack in stacks]
    blank = [np.zeros(len(each), bool) for each in counts]
    shown: NDArray[Any] | None = None  # a frame that is not blank
    recent: deque[tuple[Boxes, list[_Part]]] = deque(maxlen=_UNSETTLED)
    for parts in _blocks(stacks, max(2 * BLOCK, len(counts[-1]) // _LOOKS)):
        recent.append((follower.boxes, parts))
        if parts[-1].image == len(stacks) - 1:  # the first images hold the most atoms
            follower.look(parts[-1].frames)
        for image, here, frames in parts:
            follower.boxes.count(frames, counts[image][here])
            blank[image][here] = _are_blank(frames, counts[image][here])
            if shown is None and not blank[image][here].all():
                shown = frames[blank[image][here].argmin()].copy()
            advance(len(frames))
        if _have_jumped(recent[-1][0], follower.boxes):
            _recount(recent[0][0], follower.boxes, [p for _, own in recent for p in own], counts)
    lacking = _left_out(counts, blank, shown)
    is_paired = len(counts) == 2 and counts[0].shape == counts[1].shape
    findings = follower.findings | by_flag(lacking, _out_of_step(*counts) if is_paired else None)
    shapes = [(*stack.shape[:-2], sites) for stack in stacks]
    return [each.reshape(shape) for each, shape in zip(counts, shapes, strict=True)], findings


def _blocks(stacks: Sequence[Any], shots: int) -> Iterator[list[_Part]]:
    """Yield the frames of so many shots at a time, from all the stacks together."""
    most = shots * max(1, _IN_CACHE // (shots * math.prod(stacks[0].shape[-2:])))
    done = [0] * len(stacks)
    for together in itertools.zip_longest(*(pieces(s, cut(s.shape, most)) for s in stacks)):
        for start in range(0, max(len(p) for p in together if p is not None), shots):
            parts = []
            for image, piece in enumerate(together):
                if piece is not None and len(frames := piece[start : start + shots]):
                    parts.append(
                        _Part(image, slice(done[image], done[image] + len(frames)), frames)
                    )
                    done[image] += len(frames)
            yield parts


def _have_jumped(old: Boxes, new: Boxes) -> bool:
    step = new.spots.positions[0] - old.spots.positions[0]
    return math.hypot(*step) > JUMP * old.spots.width


def _recount(old: Boxes, new: Boxes, parts: list[_Part], counts: list[Floats]) -> None:
    """Count the shots around a jump again: up to it at the old place, and then at the new."""
    both = [
        [
            boxes.count(part.frames, np.empty((len(part.frames), len(old.corners))))
            for boxes in (old, new)
        ]
        for part in parts
    ]
    first = min(part.shots.start for part in parts)
    gains = np.zeros(1 + max(part.shots.stop for part in parts) - first)
    for part, (there, here) in zip(parts, both, strict=True):
        gains[1 + part.shots.start - first :][: len(here)] += np.nansum(here - there, axis=1)
    jump = first + gains.cumsum().argmin()  # the shot that leaves the most light counted
    for (image, shots, _), (there, here) in zip(parts, both, strict=True):
        counts[image][shots] = np.where(
            np.arange(shots.start, shots.stop)[:, None] < jump, there, here
        )


def _are_blank(frames: NDArray[Any], counts: Floats) -> Mask:
    """Mark the frames whose pixels all have one value. Their counts have it too."""
    blank: Mask = counts[:, 0] == frames[:, 0, 0]
    if blank.any():
        blank[blank] = (frames[blank] == frames[blank, :1, :1]).all(axis=(1, 2))
    return blank


def _left_out(counts: list[Floats], blank: list[Mask], shown: Any) -> Finding | None:
    """Replace the counts of the frames that were never taken with NaN."""
    if shown is None or not any(map(np.any, blank)):
        return None
    shots = np.zeros(max(map(len, blank)), bool)
    # Where the camera has no background at all, a frame without atoms is blank as well.
    end = max(len(each) - int(each[::-1].argmin()) for each in blank)
    chance = (np.count_nonzero(blank[-1][:end]) + 1) / (end + 2)
    is_unused = chance ** (len(shots) - end) < _BY_CHANCE
    for own, unused in zip(counts, blank, strict=True):
        is_dark = np.mean(shown == own[unused.argmax(), 0]) > 0.5
        if is_dark:
            unused[: end if is_unused else None] = False
        own[unused] = math.nan
        shots[: len(unused)] |= unused
    if not shots.any():
        return None
    facts = {"shots": int(shots.sum()), "of": len(shots), "first": int(shots.argmax())}
    return Finding("bad-images/blank", **facts)


def _out_of_step(after: Floats, before: Floats) -> Finding | None:
    """Find a stretch of shots in which atoms come between the images, as they never do."""
    some = slice(None, None, math.ceil(after.shape[1] / _MOST_SITES))
    after, before = after[:, some], before[:, some]
    known = np.flatnonzero(np.isfinite(after + before).all(axis=1))
    if len(known) < BLOCK:
        return None
    after, before = after[known], before[known]
    empty, full = np.quantile(np.vstack([after, before])[:: 1 + len(known) // 256], [0.05, 0.9], 0)
    gains = (after - before > 0.6 * (full - empty)).mean(axis=1)
    if not 0 < gains.mean() < 1:
        return None
    # The stretch with the greatest excess over the mean. Another dropped frame would end it.
    excess = np.append(0, np.cumsum(gains - gains.mean()))
    stop = int((excess - np.minimum.accumulate(excess)).argmax())
    if not (start := int(excess[: stop + 1].argmin())):
        return None
    rates = np.array([gains[:start].mean(), gains[start:stop].mean()]).clip(1e-9, 1 - 1e-9)
    sizes = np.array([start, stop - start]) * after.shape[1]
    both = np.average(rates, weights=sizes)
    odds = sizes @ (rates * np.log(rates / both) + (1 - rates) * np.log((1 - rates) / (1 - both)))
    if odds < _SURE or rates[1] < max(_GAINS, _WORSE * rates[0]):
        return None
    # With both rates known, the likeliest shot at which one gives way to the other.
    gained, not_gained = np.log(rates[1] / rates[0]), np.log((1 - rates[1]) / (1 - rates[0]))
    start = int(np.append(0, np.cumsum(gains * gained + (1 - gains) * not_gained))[:stop].argmin())
    return Finding("stray-atoms/out-of-step", first=int(known[start]), share=float(rates[1]))
