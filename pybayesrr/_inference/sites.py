"""Estimates from the sites of an array, each of which has its own depth."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats, Ints
from .._data.record import Record, checked_record
from .._physics.depths import AtDepths, anchors_for, two_points
from .._physics.formula import Formula
from .._physics.function import UserCurve
from .._physics.trap import scaled
from .likelihood import Likelihood
from .loading import SingleAtom
from .posterior import Posterior, posterior_of, with_calibration_error

_FEW_SITES = 32  # up to here, each is taken at its own depth
_BAND = 0.05  # of log depth, over which log f is a cubic to 1e-8
_FINE_BAND = 0.004  # within which photon counts are taken at one depth


class SiteData(NamedTuple):
    """What an array was told."""

    times: Floats  # distinct and ascending, of the shots whose atoms were counted
    counts: Ints  # (times, atoms or trials, sites)
    images: Record  # the other shots, with a row for each site of each


class Sites:
    """A likelihood, and the depths of the sites that it is for."""

    def __init__(self, likelihood: Likelihood, depths: Floats) -> None:
        self.likelihood, self.depths = likelihood, depths
        self.anchors = anchors_for(likelihood.curve, depths)

    def at_depths(self, depths: Floats, shares: Floats) -> Likelihood:
        """Return the likelihood of some sites, without a table for each."""
        own = self.likelihood.curve
        wrapping = {"floor": own.floor, "time_offset": own.time_offset}
        curve = AtDepths(None, self.anchors, depths, shares, **wrapping)
        return dataclasses.replace(self.likelihood, curve=curve)

    def one(self, site: int) -> tuple[Likelihood, Likelihood]:
        """Return a site's likelihood: in its own trap, and in the form that is quickest to fit."""
        trap = self.likelihood.curve.tweezer
        own = self.likelihood.in_trap(scaled(trap, float(self.depths[site]) / trap.depth))
        if isinstance(own.curve, Formula):
            return own, own
        return own, self.at_depths(self.depths[site : site + 1], np.ones(1))

    def mixed(self, data: SiteData) -> Likelihood:
        """Return the likelihood of shots whose site is not known."""
        trials = data.counts[:, 1].sum(axis=0) + 1e-9
        trials += data.images.trials.reshape(-1, len(self.depths)).sum(axis=0)
        places, shares = two_points(np.log(self.depths), trials[None] / trials.sum())
        mean = self.at_depths(np.exp(places.ravel()), shares.ravel()).curve
        curve = UserCurve(None, mean.bare_fraction, floor=mean.floor, time_offset=mean.time_offset)
        return dataclasses.replace(self.likelihood, curve=curve)

    def posterior(self, data: SiteData) -> tuple[Posterior, Posterior]:
        """Return the pooled posterior: without a photon calibration's error, and with it."""
        logs = np.log(self.depths)
        few = len(np.unique(logs)) <= _FEW_SITES
        times, atoms, trials, places, weights = (self._listed if few else self._condensed)(data)
        shots = len(data.images) // len(logs)
        places = np.r_[places, np.tile(logs if few else _banded(logs), shots)]
        weights = np.r_[weights, np.ones(len(data.images))]
        record = joined([checked_record(times, atoms, trials), data.images])

        distinct, sites = np.unique(np.r_[logs[0], places], return_inverse=True)
        likelihood = self.at_depths(np.exp(distinct), np.full(len(distinct), 1 / len(distinct)))
        where = sites[1:].astype(np.int32), weights
        exact = posterior_of(likelihood, record, where)
        return exact, with_calibration_error(likelihood, record, exact, where)

    def _listed(self, data: SiteData) -> tuple[Any, ...]:
        """Return the times, atoms, trials, log depths and weights of a row for each tally."""
        times, logs = np.meshgrid(data.times, np.log(self.depths), indexing="ij")
        atoms, trials = data.counts[:, 0].ravel(), data.counts[:, 1].ravel()
        return times.ravel(), atoms, trials, logs.ravel(), np.ones(times.size)

    def _condensed(self, data: SiteData) -> tuple[Any, ...]:
        """Return the same for a few weighted rows.

        The log-likelihood is a sum over the sites of two smooth functions of depth: one for each
        atom, and one for each atom lost or, with Poisson loading, for each trial.
        """
        single = isinstance(self.likelihood.loading, SingleAtom)
        atoms, trials = data.counts[:, 0], data.counts[:, 1]
        amounts = np.concatenate([atoms, trials - single * atoms]).astype(float)
        logs = np.log(self.depths)
        bands = np.floor((logs - logs.min()) / _BAND)
        rules = [two_points(logs[bands == b], amounts[:, bands == b]) for b in np.unique(bands)]
        places, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
        is_atom = np.broadcast_to(np.repeat([1, 0], len(data.times)), places.shape).ravel()
        times = np.broadcast_to(np.tile(data.times, 2), places.shape).ravel()
        return (
            times,
            is_atom,
            is_atom | 1 if single else 1 - is_atom,
            places.ravel(),
            weights.ravel(),
        )


def _banded(logs: Floats) -> Floats:
    """Return each log depth as the mean of its narrow band."""
    _, bands = np.unique(np.floor(logs / _FINE_BAND), return_inverse=True)
    return np.asarray((np.bincount(bands, logs) / np.bincount(bands))[bands])


def joined(records: list[Record]) -> Record:
    """Return some records, one after the other. Those with photon counts share a calibration."""
    calibration = next((r.calibration for r in records if r.calibration and len(r)), None)

    def column(name: str) -> Any:
        parts = [getattr(record, name) for record in records]
        if name.startswith("photons") and (not calibration or all(p is None for p in parts)):
            return None
        gaps = (
            np.full(len(r), np.nan) if p is None else p for r, p in zip(records, parts, strict=True)
        )
        return np.concatenate(list(gaps))

    return checked_record(
        column("times"),
        column("atoms"),
        column("trials"),
        records[0].advice,
        photons=column("photons"),
        photons_before=column("photons_before"),
        calibration=calibration,
    )
