"""Arrays of tweezers, which give many trials a shot."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.checks import MAX_COUNT, Counts, Floats, Ints, as_counts, as_instance, as_integer
from .._base.errors import InputError
from .._base.findings import Finding
from .._data.record import Record, record_of, shots_of
from .._data.rows import split_sites
from .._data.shots import Shots, Sites
from .._data.stretches import Reading
from .._imaging.site_map import SiteMap
from .._inference.estimate import Estimate
from .._inference.evidence import evidence_of
from .._inference.model import Model, curve_of
from .._io.formats.journal import MAX_SITES
from .._physics.depths import compiled_at
from .._physics.values import as_quantity, is_several
from .protocol import Labels, Path
from .spots import FrameCounter
from .standard import Adaptive


class TweezerArray(Adaptive):
    """An adaptive run on many tweezers that are released together.

    `estimate` gives one temperature for all the sites, which share their λ or survival, and
    `site_estimates` gives each its own. `record` shows each shot summed over the sites, and
    keeps the sites. Release times are chosen for the model's own depth.

    Parameters
    ----------
    model : Model
    sites : int, optional
        How many there are, if all have the model's depth.
    depths : sequence of float or str, optional
        Each site's depth, as for `Trap`. The waist is the same for all.
    times, explore, journal, sync
        As for `Adaptive`.

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> run = rr.TweezerArray(model, 4)
    >>> run.tell(run.ask(), atoms=[1, 0, 0, 1], trials=[1, 1, 0, 1])  # site 2 did not load
    >>> run.record.atoms.tolist(), run.record.trials.tolist()
    ([2], [3])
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
        self._sites = as_sites(sites if depths is None else len(depths))
        if depths is not None and callable(model.recapture):
            raise InputError("depths need a built-in recapture model: your own takes no depth")
        self._depths = (
            None if depths is None else np.array([as_quantity(d, "depth") for d in depths])
        )
        self._where: dict[str, Any] = {"sites": Sites(tuple(range(self._sites))), "summed": True}
        if self._depths is not None:
            self._where |= {"depths": self._depths[None], "depths_in_kelvin": True}
            # So that no estimate has to wait for a table.
            compiled_at(curve_of(model), np.log(self._depths / curve_of(model).tweezer.depth))
        # (shots, atoms or trials, sites). A shot counts from when its sums are in the run.
        self._counts: NDArray[Any] = np.empty((0, 2, self._sites), np.uint8)
        self._spots: FrameCounter | None = None
        self._note: dict[str, Any] = {}  # on where they were last
        self._moved: Finding | str | None = None
        super().__init__(model, times, explore=explore, journal=journal, sync=sync)

    def _settings(self) -> dict[str, Any]:
        sites = (
            {"sites": self._sites} if self._depths is None else {"depths": self._depths.tolist()}
        )
        return super()._settings() | sites

    def tell(
        self, time: float, atoms: ArrayLike, trials: ArrayLike = 1, *, labels: Labels = None
    ) -> None:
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
        labels : dict, optional
            Named numbers that go with the shot, such as ``{"hour": 3.2}``.
        """
        counts = self._as_counts(atoms, trials)
        if (sums := self._likelihood.compiled.sum_sites(time, counts)) is None:
            time, sums = self._checked_sites(time, counts)
        self._keep(counts[None], max(sums[:2]))
        self._store((float(time) + 0.0, sums[0], sums[1]), labels, counts)
        if sums[2]:
            self._flag("stray-atoms", Finding("stray-atoms/counted"))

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
            evidence_of(self._likelihood, Record(seconds, *counts), empty=True)
            raise InputError(f"the limit is {MAX_COUNT:.0e} atoms or trials, over all the sites")
        return seconds, sums

    def _keep(self, counts: NDArray[Any], bound: int) -> None:
        """Put the sites' counts where the next shots will be. None is above `bound`."""
        kept, first = self._counts, self._run.count
        wide = kept.itemsize > 1 or (bound > 255 and counts.max() > 255)
        if first + len(counts) > len(kept) or (wide and kept.itemsize == 1):
            # A full buffer is replaced, and not resized, since a record may be a view of it.
            kept = np.empty(
                (2 * first + len(counts), 2, self._sites), np.int64 if wide else np.uint8
            )
            kept[:first] = self._counts[:first]
            self._counts = kept
        kept[first : first + len(counts)] = counts

    def _cells(self, atoms: Ints, trials: Ints) -> dict[str, Any]:
        counts = self._counts[: len(atoms)]
        return self._cells_of(counts[:, 0], counts[:, 1])

    def _cells_of(self, atoms: Counts, trials: Counts) -> dict[str, Any]:
        return {"atoms": atoms, "trials": trials, **self._where}

    def _extend(self, shots: Shots, detector: _core.Detector | None) -> None:
        self._keep(
            np.stack([shots.atoms, shots.trials], axis=1), MAX_COUNT if len(shots.times) else 0
        )
        super()._extend(shots, detector)

    def tell_frames(
        self,
        time: float,
        frame: ArrayLike,
        site_map: SiteMap,
        *,
        before: ArrayLike | None = None,
        labels: Labels = None,
    ) -> None:
        """Take in one shot as camera frames. The run counts them, and calibrates the counts itself.

        It follows the spots if they drift together, and raises "sites-moved" if it cannot. It keeps
        the counts, and not the frames.

        Parameters
        ----------
        time : float
            The release time, in seconds.
        frame : array_like
            The image after the release, of shape (rows, columns).
        site_map : SiteMap
            Where the sites are at the start. Give the same one for every shot: it is not changed.
        before : array_like, optional
            For single atoms, the image before the release.
        labels : dict, optional
            As for `tell`.
        """
        spots = self._spots
        if spots is None or not (isinstance(site_map, SiteMap) and spots.follows(site_map)):
            if len(as_instance(site_map, SiteMap, "site_map").positions) != self._sites:
                raise InputError(
                    f"the site map has {len(site_map.positions)} sites, and the run {self._sites}"
                )
            spots = FrameCounter(site_map, self._note)
        after, first = spots.counts(frame, before)
        if self._where["sites"].positions is None:
            self._check_images(time, first, labels)
            self._place(site_map.positions)
        self.tell_photons(time, after, None, first, labels=labels)
        if spots is not self._spots:  # what the last map's follower found, nothing will clear
            self._spots, self._moved = spots, self._advice.get("sites-moved")
        self._heed(spots)

    def _place(self, positions: Floats) -> None:
        """Keep the sites' positions, by which a calibration knows their neighbours."""
        if self._journal is not None:
            self._journal.place(positions)
        self._where = self._where | {"sites": self._where["sites"]._replace(positions=positions)}
        self._reading = Reading(self._likelihood.single)

    def _heed(self, spots: FrameCounter) -> None:
        """Take over what the follower has found, and note any change of it in the journal."""
        for flag, finding in spots.doubts.items():
            self._flag(flag, finding)
        moved, was = self._moved or spots.moved, self._advice.get("sites-moved")
        if moved is not was:
            others = {flag: own for flag, own in self._advice.items() if flag != "sites-moved"}
            self._advice = others | ({"sites-moved": moved} if moved else {})
        if spots.note != self._note or (moved is None) != (was is None):
            self._note = spots.note
            if self._journal is not None:
                self._journal.spots(self._note, moved)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"spots": self._note}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._note = state.get("spots", {})
        self._where["sites"] = shots_of(state["record"]).sites

    def site_records(self) -> list[Record]:
        """Return a record for each site.

        It has a row for each distinct release time, and then one for each shot of photon counts.
        It does not keep the site's depth, so fit it with a model of that site's own trap.
        """
        each = split_sites(self._shots().tallied())
        return [record_of(shots.replace(depths=None)) for shots in each]

    def site_estimates(self, *, shared_baseline: bool = False) -> list[Estimate]:
        """Return an estimate for each site.

        Parameters
        ----------
        shared_baseline : bool
            Whether λ or survival, and an unknown floor, are the same at every site, as for
            `series`. Without this, unknown survivals are drawn from a distribution that is fitted
            to the array.
        """
        from .._inference.series import site_estimates

        return site_estimates(self._likelihood, self._shots(), shared_baseline)


def as_sites(count: Any) -> int:
    """Return the number of an array's sites."""
    if (sites := as_integer(count, "the number of sites")) > MAX_SITES:
        raise InputError(f"there are {sites} sites, and the limit is {MAX_SITES}")
    return sites


def _whole(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return counts as integers. Their range is checked later."""
    if type(values) is np.ndarray and values.dtype.kind in "bi":
        return values
    return (
        np.array(values)
        if values is True or (type(values) is int and abs(values) < 2)
        else as_counts(values, name)
    )
