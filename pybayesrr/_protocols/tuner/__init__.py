"""The protocol that seeks the coldest setting. `run` keeps its shots, and `rounds` plans them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._base.blocks import Doubts, as_html
from ..._base.checks import MAX_CANDIDATES, Floats, as_integer, as_number
from ..._base.errors import InputError
from ..._base.findings import findings_of
from ..._base.formatting import show
from ..._data.labels import as_labels, as_name
from ..._data.record import Record
from ..._imaging.readout import Calibrations
from ..._inference.model import Model
from ..._inference.surface.knobs import Knobs
from ..._inference.surface.minimum import Minimum, blocks_of
from ..protocol import Labels, Path
from .rounds import Round, round_start
from .run import ArrayRun, Run, SingleRun

if TYPE_CHECKING:
    from ..._imaging.site_map import SiteMap

Setting = Mapping[str, float]
Shot = tuple[dict[str, float], float]
_Self = TypeVar("_Self", bound="Tuner")

_FARTHEST = 5.0  # from the centre of the box: two ranges beyond a limit, which is a slip of units


class Tuner:
    """Chooses each shot's setting and release time, to find the coldest setting in few shots.

    It fits the surface of `Series.minimum` to all the shots, and measures where that best tells the
    likely minima apart, which is mostly on the flanks of the dip. An unknown λ or survival may vary
    with the setting, and some shots at t = 0 follow it. A setting is stored as the shot's labels.

    Parameters
    ----------
    model : Model
    knobs : dict
        One to eight names, each with (low, high) or (low, high, step). Steps count from low.
    sites : int, optional
        The tweezers of an array, as for `TweezerArray`. By default there is one.
    times : array_like, optional
        The candidate release times, as for `Adaptive`.
    journal, sync
        As for `Schedule`.
    seed : int
        The same seed and the same results give the same shots.

    Examples
    --------
    >>> import numpy as np, pybayesrr as rr
    >>> model = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
    >>> random = np.random.default_rng(0)  # simulated atoms, which are coldest at -30 MHz
    >>> tuner = rr.Tuner(model, {"detuning_MHz": (-60, -10)})
    >>> for setting, time in tuner.until(0.03, max_shots=200):
    ...     kelvin = 15e-6 * (1 + ((setting["detuning_MHz"] + 30) / 15) ** 2)
    ...     kept = random.binomial(50, 0.95 * model.fraction(kelvin, time))
    ...     tuner.tell(setting, time, kept, 50)
    >>> round(tuner.minimum().setting["detuning_MHz"], -1)
    -30.0
    """

    def __init__(
        self,
        model: Model,
        knobs: Mapping[str, Sequence[float]],
        *,
        sites: int | None = None,
        times: ArrayLike | None = None,
        journal: Path | None = None,
        sync: bool = False,
        seed: int = 0,
    ) -> None:
        run = SingleRun(model, times) if sites is None else ArrayRun(model, sites, times=times)
        self._begin(run, knobs, seed)
        run.start_journal(journal, sync, self._own_settings())

    def _begin(self, run: Run, knobs: Any, seed: Any) -> None:
        self._run, self._knobs, self._seed = run, Knobs.given(knobs), as_integer(seed, "seed", 0)
        for name in self._knobs.names:
            as_name(name)
        self._round: Round | None = None

    def _own_settings(self) -> dict[str, Any]:
        return {"knobs": self._knobs.ranges(), "seed": self._seed}

    @property
    def model(self) -> Model:
        """The model that the tuner was made with."""
        return self._run.model

    @property
    def times(self) -> Floats:
        """The candidate release times, in seconds."""
        return self._run.times

    @property
    def record(self) -> Record:
        """Everything that has been told, in order. The settings are its `labels`."""
        return self._run.record

    def _present(self) -> Round:
        """Return the round of the next shot. Only the seed and the earlier shots decide it."""
        start, present = round_start(self._run.count), self._round
        if present is None or present.key != (start, self._run.revisions):
            present = self._round = Round(self._run, self._knobs, self._seed, start)
        return present

    def ask(self) -> Shot:
        """Return the next setting and release time, in seconds. They stay until a `tell`."""
        return self.ask_many(1)[0]

    def ask_many(self, count: int, pending: Iterable[tuple[Setting, float]] = ()) -> list[Shot]:
        """Return several shots to queue, each as `ask` does.

        Parameters
        ----------
        count : int
            How many.
        pending : sequence of (setting, time), optional
            Shots that are queued already and have not been told. The tuner keeps no note of what it
            was asked, so a shot that is never taken does no harm.
        """
        try:
            pairs = [(setting, time) for setting, time in pending]
        except (TypeError, ValueError):
            raise InputError("pending is a list of (setting, time), as ask_many gives") from None
        if as_integer(count, "count") + len(pairs) > MAX_CANDIDATES:
            raise InputError(f"at most {MAX_CANDIDATES} shots can be queued")
        queued = [[*self._labels(s).values(), self._run.checked_time(t)] for s, t in pairs]
        shots = self._present().upcoming(np.reshape(queued, (-1, len(self._knobs) + 1)), int(count))
        return [(self._knobs.named(shot[:-1]), float(shot[-1])) for shot in shots]

    def _labels(self, setting: Any, labels: Labels = None) -> dict[str, float]:
        """Return a setting in the knobs' order, and after it any other labels."""
        names = self._knobs.names
        if not isinstance(setting, Mapping) or set(setting) != set(names):
            raise InputError(
                f"a setting is a dict with a value for each of {', '.join(names)} and no more, "
                f"not {setting!r:.80}"
            )
        values = {name: as_number(setting[name], f"the setting of {name}") for name in names}
        places = self._knobs.places(np.array([*values.values()]))
        for name, place in zip(names, places, strict=True):
            if not abs(place) <= _FARTHEST:
                low, high, *_ = self._knobs.ranges()[name]
                raise InputError(
                    f"{name} = {values[name]:g} is far outside its range, {low:.12g} to {high:.12g}"
                )
        others = {} if labels is None else as_labels(labels)
        if twice := others.keys() & values.keys():
            raise InputError(
                f"{twice.pop()} is a knob, so it belongs in the setting, not in labels"
            )
        return values | others

    def tell(
        self, setting: Setting, time: float, atoms: Any, trials: Any = 1, *, labels: Labels = None
    ) -> None:
        """Take in a result at any setting, asked for or not. If it is refused, nothing changes.

        Parameters
        ----------
        setting : dict
            The value of each knob.
        time, atoms, trials, labels
            As for `Adaptive.tell`, or with `sites` as for `TweezerArray.tell`.
        """
        self._run.tell(time, atoms, trials, labels=self._labels(setting, labels))

    def tell_photons(
        self,
        setting: Setting,
        time: float,
        photons: Any,
        calibration: Calibrations | None = None,
        before: Any = None,
        *,
        calibration_before: Calibrations | None = None,
        labels: Labels = None,
    ) -> None:
        """Take in a shot as photon counts.

        Parameters
        ----------
        setting : dict
            The value of each knob.
        time, photons, calibration, before, calibration_before, labels
            As for `Adaptive.tell_photons`. Without a calibration, the run makes its own.
        """
        labels = self._labels(setting, labels)
        self._run.tell_photons(
            time, photons, calibration, before, calibration_before=calibration_before, labels=labels
        )

    def tell_frames(
        self,
        setting: Setting,
        time: float,
        frame: ArrayLike,
        site_map: SiteMap,
        *,
        before: ArrayLike | None = None,
        labels: Labels = None,
    ) -> None:
        """Take in a shot as camera frames.

        Parameters
        ----------
        setting : dict
            The value of each knob.
        time, frame, site_map, before, labels
            As for `TweezerArray.tell_frames`.
        """
        if not isinstance(self._run, ArrayRun):
            raise InputError("frames need their number of sites: make the Tuner with sites=")
        labels = self._labels(setting, labels)
        self._run.tell_frames(time, frame, site_map, before=before, labels=labels)

    def minimum(self) -> Minimum:
        """Return the coldest setting so far. Before any shot, it is flagged "uninformative"."""
        return self._run.minimum(self._knobs, self._seed)

    def until(self, excess: float, max_shots: int | None = None) -> Iterator[Shot]:
        """Yield settings and release times until the coldest is near enough. `tell` each result.

        Parameters
        ----------
        excess : float
            The target for `Minimum.excess`, such as 0.03. It is looked at between rounds of shots,
            each of which adds a fifth to the run.
        max_shots : int, optional
            Stop after this many in any case.
        """
        if not 0 < (target := as_number(excess, "excess")) < 1:
            raise InputError(f"excess must be between 0 and 1, as in 0.03, not {target:g}")
        shots = (
            itertools.count() if max_shots is None else range(as_integer(max_shots, "max_shots"))
        )
        return self._until(target, shots)

    def _until(self, target: float, shots: Iterable[int]) -> Iterator[Shot]:
        last = None
        for _ in shots:
            if (present := self._present()) is not last and present.excess <= target:
                found = self.minimum()
                if found.excess <= target and "uninformative" not in found.flags:
                    return
            last = present
            yield self.ask()

    def close(self) -> None:
        """Release the journal, if there is one. The tuner can then be read but not told."""
        self._run.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the journal, which has only one writer."""
        state = self._run.__getstate__()
        return state | {"settings": state["settings"] | self._own_settings()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        settings = dict(state["settings"])
        run: Run = object.__new__(ArrayRun if "sites" in settings else SingleRun)
        self._begin(run, settings.pop("knobs"), settings.pop("seed"))
        run.__setstate__(state | {"settings": settings})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._run.count} shots of {', '.join(self._knobs.names)}>"

    def _repr_html_(self) -> str:
        found, (setting, time) = self.minimum(), self.ask()
        where = ", ".join(f"{name} = {value:.12g}" for name, value in setting.items())
        state = {"shots": str(self._run.count), "next": f"{show(time, 's')} at {where}"}
        blocks = [] if "uninformative" in found.flags else blocks_of(found)
        return as_html(type(self).__name__, *blocks, state, Doubts(findings_of(found)))
