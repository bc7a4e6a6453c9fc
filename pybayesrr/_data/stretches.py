"""Reading a run's photon counts when no one calibration came with them all.

The result depends on the counts and on the calibrations that were given, and on nothing else. So a
journal need hold no more, and a run that was killed at any moment gives the same estimate again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats
from .._base.errors import InputError
from .._base.findings import Finding, Findings, by_flag
from .._imaging.calibration_json import is_extended
from .._imaging.classify import classify
from .._imaging.readout import Readout
from .light import BothImages, Light, cut
from .shots import Shots

_FEWEST = 8  # shots, before which no calibration is tried
# An end of a run has so many shots or counts, to show the peaks before the light can drift far.
_END_SHOTS, _END_COUNTS, _LONGEST_END = 32, 512, 128
# An older calibration keeps its counts if they lie closer to its peaks, by this factor in the mean
# square. That is a shift of half a width, so a mere refit of the same light never reaches it.
_CLOSER = 0.8


class Stretch(NamedTuple):
    """The shots from `start` on came with this readout or, if it is None, with none."""

    start: int
    readout: Readout | None


def is_fixed(stretches: Sequence[Stretch]) -> bool:
    """Whether one calibration serves, and is so plain that shots can be read as they come."""
    readout = stretches[0].readout if len(stretches) == 1 else None
    return readout is not None and not is_extended(readout)


def rung(shots: int) -> int:
    """Round down to 8, 10, 12, 14, 16, 20 and so on: a calibration is made from so many shots."""
    spare = max(shots.bit_length() - 3, 0)
    return shots >> spare << spare if shots >= _FEWEST else 0


def own_readout(
    times: Floats, after: Any, before: Floats | None, single: bool, **known: Any
) -> Readout | None:
    """Return the readout that some counts give, or None if they show no peaks."""
    from .._imaging.calibrate import calibrated

    if before is not None and np.isnan(before).all():
        before = None
    try:
        readout = calibrated(after, before, times=times, peaks=2 if single else None, **known)
    except InputError:
        return None
    return None if readout.unusable.all() else readout


class Reading:
    """Reads the counts of one run as it grows. It keeps the calibrations that it has made."""

    def __init__(self, single: bool) -> None:
        self._single = single
        self._made: dict[int, tuple[Readout, Light] | None] = {}

    def of(self, told: Shots, stretches: Sequence[Stretch]) -> Shots:
        """Return the shots with atoms, a readout, and their counts on that readout's scale."""
        if told.measured is None:
            return told
        missing, advice = np.isnan(told.measured), _of_the_run(told, stretches[0].readout)
        atoms, trials = told.atoms * missing, told.trials * missing  # of shots that were counted
        parts = list(_parts(stretches, ~missing.all(axis=1)))
        readout, counts, doubts = self._on_one_scale(told, parts)
        if readout is None:
            waiting = Finding("uninformative/uncalibrated", shots=len(told.times))
            return told.replace(atoms=atoms, trials=trials, advice=advice | by_flag(waiting))
        found = classify(readout, told.times, *counts, self._single)
        shots = told.replace(
            atoms=atoms + found.atoms,
            trials=trials + found.trials,
            photons=counts[0],
            before=counts[1],
            readout=readout,
            images=found,
            **({"measured": None, "measured_before": None} if counts[0] is told.measured else {}),
        )
        return shots.replace(advice={**doubts, **readout.advice, **shots.images_advice(), **advice})

    def _on_one_scale(
        self, told: Shots, parts: list[tuple[slice, Readout | None]]
    ) -> tuple[Readout | None, BothImages, Findings]:
        """Return the latest readout, the counts as it would have seen them, and others' doubts."""
        counts = _taken(told)
        if parts and parts[-1][1] is None and (own := self._own(told, len(told.times))):
            return own
        given = [readout for _, readout in parts if readout is not None]
        if not given:
            return None, counts, {}
        latest, taken, doubts = given[-1], counts, Findings()
        for rows, readout in parts:
            theirs = cut(taken, rows)
            if readout is None and (own := self._own(told, rows.stop)):
                readout, theirs = own[0], cut(own[1], rows)
            if readout is None or readout is latest:
                continue
            if _distance(readout, theirs) < _CLOSER * _distance(latest, cut(taken, rows)):
                if counts is taken:
                    counts = taken[0].copy(), None if taken[1] is None else taken[1].copy()
                counts[0][rows] = _rescaled(theirs[0], readout, latest)
                if counts[1] is not None and theirs[1] is not None:
                    counts[1][rows] = _rescaled(theirs[1], readout.first, latest.first)
                doubts |= readout.advice
        return latest, counts, doubts

    def _own(self, told: Shots, shots: int) -> tuple[Readout, BothImages, Findings] | None:
        """Return the run's own readout after so many shots, and their counts in a steady light."""
        first, counts = rung(shots), _taken(told)
        while first:
            if first not in self._made:
                self._made[first] = self._calibrate(told, first)
            if made := self._made[first]:
                whole = counts if shots == len(told.times) else cut(counts, slice(shots))
                steady, doubt = made[1].steadied(whole)
                return made[0], steady, by_flag(doubt)
            first = rung(first // 2)  # the latest counts may have spoilt it
        return None

    def _calibrate(self, told: Shots, shots: int) -> tuple[Readout, Light] | None:
        counts = cut(_taken(told), slice(shots))
        positions = told.sites.positions if told.sites else None

        def fit(counts: BothImages, rows: slice) -> Readout | None:
            return own_readout(
                told.times[rows], *cut(counts, rows), self._single, positions=positions
            )

        # The light is followed with the peaks of all the shots, or of one end, whichever then
        # explain the counts best. A drift blurs the first, and a step spoils one end at most.
        size = min(max(_END_SHOTS, _END_COUNTS // told.shape[1]), _LONGEST_END, shots // 2)
        parts = slice(0, shots), slice(0, size), slice(shots - size, shots)
        readouts = [fit(counts, rows) for rows in parts]
        lights = [
            Light.followed(readout, counts, backwards=rows.start > 0) if readout else Light()
            for readout, rows in zip(readouts, parts, strict=True)
        ]
        light = max(lights, key=lambda light: light.merit)
        readout = fit(light.steadied(counts)[0], parts[0]) if light.drifts else readouts[0]
        return (readout, light) if readout else None


def _taken(told: Shots) -> BothImages:
    assert told.measured is not None
    return told.measured, told.measured_before


def _rescaled(counts: Floats, old: Readout, new: Readout) -> Floats:
    """Return counts that lie between one readout's peaks as these do between another's."""
    atoms = (counts - old.offset) / old.spacing
    return np.where(old.unusable, np.nan, new.offset + new.spacing * atoms)


def _of_the_run(told: Shots, first: Readout | None) -> Findings:
    """Return the run's flags, without those that a calibration raised while it was the only one."""
    outdated = {*first.advice, "bad-images"} if first else ()
    return {flag: finding for flag, finding in told.advice.items() if flag not in outdated}


def _parts(stretches: Sequence[Stretch], imaged: Any) -> Iterator[tuple[slice, Readout | None]]:
    """Yield the shots and the readout of each stretch that has any counts."""
    ends = [min(stretch.start, len(imaged)) for stretch in stretches[1:]] + [len(imaged)]
    for (start, readout), end in zip(stretches, ends, strict=True):
        if imaged[start:end].any():
            yield slice(start, end), readout


def _distance(readout: Readout, counts: BothImages) -> float:
    """Return the sum of the squared distances of some counts from their nearest peaks."""
    most, total = readout.peaks - 1 if readout.peaks == 2 else np.inf, 0.0
    for own, image in zip((readout, readout.first), counts, strict=True):
        if image is not None:
            atoms = np.clip((image - own.offset) / own.spacing, -1, most + 1)  # against cosmic rays
            total += np.nansum((atoms - np.clip(np.rint(atoms), 0, most)) ** 2)
    return total
