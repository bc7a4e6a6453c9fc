"""Arrays of tweezers, which give many trials a shot."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import MAX_COUNT, Ints, as_counts, as_instance, as_integer
from .._base.errors import InputError
from .._data.record import Record, checked_record
from .._inference.estimate import Estimate, make_estimate
from .._inference.model import Model, likelihood_of
from .._inference.posterior import Posterior, posterior_of, systematic, with_calibration_error
from .._inference.sites import SiteData, Sites, joined
from .._physics.trap import as_quantity, is_several
from .images import Images, image_record, round_images
from .protocol import Path
from .standard import Adaptive

MAX_SITES = 100_000
_STRAY_ATOMS = (
    "Some sites ended a shot with an atom that had not been loaded, and it was not counted; if "
    "that is common, tell photon counts, or check the threshold and the order of the images."
)


class TweezerArray(Adaptive):
    """An adaptive run on many tweezers that are released together.

    `estimate` gives one temperature for all the sites, which share their λ or survival, and
    `site_estimates` gives each its own. `record` holds each shot summed over the sites. Release
    times are chosen for the model's own depth.

    Parameters
    ----------
    model : Model
    sites : int, optional
        How many there are, if all have the model's depth.
    depths : sequence of float or str, optional
        Each site's depth, as for `Trap`. The waist is the same for all.
    times, explore, journal, sync
        As for `Adaptive`.
    """

    def __init__(
        self,
        model: Model,
        sites: int | None = None,
        *,
        depths: Any = None,
        times: ArrayLike | None = None,
        explore: float = 0.0,
        journal: Path | None = None,
        sync: bool = False,
    ) -> None:
        as_instance(model, Model, "model")
        if (sites is None) == (depths is None) or not (depths is None or is_several(depths)):
            raise InputError("give either the number of sites, or a list of their depths")
        self._sites = as_integer(sites if depths is None else len(depths), "the number of sites")
        if self._sites > MAX_SITES:
            raise InputError(f"there are {self._sites} sites, and the limit is {MAX_SITES}")
        if depths is not None and callable(model.recapture):
            raise InputError("depths need a built-in recapture model: your own takes no depth")
        self._depths = (
            None if depths is None else np.array([as_quantity(d, "depth") for d in depths])
        )
        self._tallies: dict[float, Ints] = {}  # atoms and trials at each site, by release time
        self._pending: tuple[int, float, Ints] | None = None  # the last shot's row, time and tally
        self._by_depth = None if self._depths is None else Sites(likelihood_of(model), self._depths)
        super().__init__(model, times, explore=explore, journal=journal, sync=sync)

    def _settings(self) -> dict[str, Any]:
        sites = (
            {"sites": self._sites} if self._depths is None else {"depths": self._depths.tolist()}
        )
        return super()._settings() | sites

    def tell(self, time: float, atoms: ArrayLike, trials: ArrayLike = 1) -> None:
        """Take in one shot of all the sites. If it is refused, the run stays as it was.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        atoms : array_like
            Atoms counted at each site.
        trials : array_like
            For single atoms, whether each site was loaded. 0 leaves a site out of this shot. An
            atom that is seen there all the same is not counted, and raises "stray-atoms".
        """
        counts = self._as_counts(atoms, trials)
        if (sums := self._likelihood.compiled.sum_sites(time, counts)) is None:
            time, sums = self._checked_sites(time, counts)
        time = float(time) + 0.0
        self._settle()
        earlier = self._tallies.get(time)
        # The tally is a new array, for readers' sake. It counts from when the row is in.
        self._pending = self._run.count, time, counts if earlier is None else earlier + counts
        self._store((time, sums[0], sums[1]), counts)
        if sums[2]:
            self._flag("stray-atoms", _STRAY_ATOMS)

    def _as_counts(self, atoms: ArrayLike, trials: ArrayLike) -> Ints:
        """Return atoms and trials as (2, sites)."""
        n, m = _whole(atoms, "atoms"), _whole(trials, "trials")
        if n.size != self._sites or (m.ndim and m.shape != n.shape):
            raise InputError(
                f"atoms and trials need an entry for each of {self._sites} sites, "
                f"but their shapes are {n.shape} and {m.shape}"
            )
        counts = np.empty((2, self._sites), np.int64)
        counts[0], counts[1] = n.ravel(), m.ravel()
        return counts

    def _checked_sites(self, time: Any, counts: Ints) -> tuple[float, tuple[int, int, int]]:
        """Return the time in seconds and the sums over the sites, or say what is wrong."""
        seconds = self._checked_row(time, 0, 0)[0]
        if (sums := self._likelihood.compiled.sum_sites(seconds, counts)) is None:
            self._likelihood.check(Record(seconds, *counts))
            raise InputError(f"the limit is {MAX_COUNT:.0e} atoms or trials, over all the sites")
        return seconds, sums

    def _tell_images(self, time: float, images: Images) -> None:
        self._settle()
        self._pending = None
        super()._tell_images(time, images)

    def _settle(self) -> None:
        """Enter the last shot's tally if its row is in, so that Ctrl-C cannot part the two."""
        if (pending := self._pending) and pending[0] < self._run.count:
            self._tallies[pending[1]] = pending[2]

    @property
    def record(self) -> Record:
        """Each shot summed over the sites, in order. Photon counts are rounded here."""
        return checked_record(*self._run.columns()[:3], self._advice)

    def _settled_tallies(self) -> dict[float, Ints]:
        """Return a copy of the tallies as `_settle` would leave them, since only `tell` writes."""
        pending, tallies = self._pending, self._tallies.copy()
        if pending and pending[0] < self._run.count:
            tallies[pending[1]] = pending[2]
        return tallies

    def _data(self) -> SiteData:
        tallies = self._settled_tallies()
        times = sorted(tallies)
        counts = np.array([tallies[time] for time in times], np.int64).reshape(-1, 2, self._sites)
        return SiteData(np.array(times, float), counts, self._images())

    def _images(self) -> Record:
        """Return the shots that came as photon counts, with a row for each site of each."""
        times, _, _, *images = self._run.columns()
        if (detector := self._run.detector) is None or not images[0].size:
            return self.record[:0]
        shots = ~np.isnan(images[0]).all(axis=1)
        counts = np.array([image[shots].ravel() for image in images])
        rounded = round_images(detector.calibration, self._model.loading, counts)
        return image_record(
            np.repeat(times[shots], self._sites),
            rounded,
            counts,
            detector.calibration,
            self._advice,
        )

    def site_records(self) -> list[Record]:
        """Return a record for each site.

        It has a row for each distinct release time, and then one for each shot of photon counts.
        """
        data = self._data()
        counts = np.ascontiguousarray(data.counts.T)
        records = [checked_record(data.times, n, m, self._advice) for n, m in counts]
        if not len(data.images):
            return records
        return [joined([r, data.images[site :: self._sites]]) for site, r in enumerate(records)]

    def site_estimates(self) -> list[Estimate]:
        """Return an estimate for each site, from its own data alone."""
        relative = systematic(self._likelihood, self.record)
        estimates = []
        for site, record in enumerate(self.site_records()):
            own, fitted = self._by_depth.one(site) if self._by_depth else (self._likelihood,) * 2
            posterior = with_calibration_error(fitted, record, posterior_of(fitted, record))
            estimates.append(make_estimate(own, posterior, record, relative, fitted))
        return estimates

    def estimate(self) -> Estimate:
        """Return the pooled estimate: one temperature for all the sites."""
        likelihood, record = self._likelihood, self._fitted_record()
        of_rows = self._by_depth.mixed(self._data()) if self._by_depth else None
        relative = systematic(likelihood, record)
        return make_estimate(likelihood, self._posteriors()[1], record, relative, of_rows)

    def _fitted_record(self) -> Record:
        """Return the record, but with a row for each site of a shot that came as photon counts."""
        photons = self._run.columns()[3]
        record = self.record[: len(photons)]
        return (
            joined([record[np.isnan(photons).all(axis=1)], self._images()])
            if photons.size
            else record
        )

    def _posteriors(self) -> tuple[Posterior, Posterior]:
        return self._by_depth.posterior(self._data()) if self._by_depth else super()._posteriors()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | {"tallies": self._settled_tallies()}
        if detector := self._run.detector:
            images = np.array(self._run.columns()[3:])[:, : len(state["record"])]
            state |= {"images": images, "calibration": detector.calibration}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._tallies = dict(state.get("tallies", ()))
        # A journal has each shot's sites.
        times, _, _, photons, _ = self._run.columns()
        for time, sites, counts in zip(
            times.tolist(), state.get("sites", ()), photons, strict=False
        ):
            whole = self._as_counts(*sites)
            if np.isnan(counts).all():
                self._checked_sites(time, whole)
                self._tallies[time] = self._tallies.get(time, 0) + whole


def _whole(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return counts as integers. Their range is checked later."""
    if type(values) is np.ndarray and values.dtype.kind in "bi":
        return values
    return (
        np.array(values)
        if values is True or (type(values) is int and abs(values) < 2)
        else as_counts(values, name)
    )
