"""Estimates for many runs at once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.blocks import Doubts, as_html
from .._base.checks import (
    MAX_COUNT,
    Floats,
    Ints,
    as_numbers,
    broadcast,
    packed,
)
from .._base.errors import InputError
from .._base.findings import (
    Bits,
    Finding,
    Findings,
    bits_where,
    flags_of,
    flags_of_each,
    raising,
    worded,
)
from .._base.formatting import show
from .._base.parallel import run_all
from .._base.quantities import in_unit
from .._data.record import Record
from . import diagnostics, rivals, upper_limit
from .evidence import evidence_of
from .fits import judge
from .flags import finding_of
from .likelihood import Likelihood
from .loading import known_baseline
from .model import Model, curve_of, likelihood_of
from .posterior import (
    BASELINE,
    FLOOR,
    FLOOR_ERROR,
    LOG_TEMPERATURE,
    SUMMARY_COLUMNS,
    VARIANCE,
    posterior_of,
)
from .runs import look_at_runs
from .scatter import FIRST_LOOK
from .shared_grid import Piece, SharedGrid, shared_grid, summarise_runs

_PIECE = 2**18  # entries at a time, which bounds the memory
_SAMPLE = 32  # runs, at the least, from which a shared grid is chosen
_MOST_RUNS = 8192  # at a time, which keeps their summaries in the cache
_BASELINES = "baseline", "baseline_error", "floor", "floor_error"
_CAUSES = "floor", "drift"  # of a misfit, which one look at the rows can name


@dataclass(frozen=True, repr=False, eq=False)
class Estimates:
    """The result of `estimate_many`, with an entry for each run in every array.

    Attributes
    ----------
    temperature, error : ndarray
        In kelvin, as in an `Estimate`. NaN for a run that is flagged "bad-run".
    baseline, baseline_error : ndarray
        λ or survival. Read-only.
    floor, floor_error : ndarray
        The floor, likewise.
    upper_limit : ndarray
        In kelvin, for a run that is flagged "upper-limit", and otherwise NaN. Quote it then.
    """

    temperature: Floats
    error: Floats
    baseline: Floats
    baseline_error: Floats
    _bits: Bits
    _findings: Findings = field(kw_only=True)  # of each flag that any run has
    _floors: tuple[Any, ...] = field(default=(0.0, 0.0), kw_only=True)
    _limits: Any = field(default=math.nan, kw_only=True)

    @property
    def upper_limit(self) -> Floats:
        """Each run's 95% upper limit in kelvin, or NaN where the data exclude absolute zero."""
        return np.broadcast_to(self._limits, len(self))

    @property
    def floor(self) -> Floats:
        """Each run's floor: its posterior mean, or its fixed value."""
        return np.broadcast_to(self._floors[0], len(self))

    @property
    def floor_error(self) -> Floats:
        """The floor's standard deviation, which is 0 where it is fixed."""
        return np.broadcast_to(self._floors[1], len(self))

    @functools.cached_property
    def flags(self) -> NDArray[np.object_]:
        """Each run's flags, as a tuple that is empty when nothing is wrong."""
        return flags_of_each(self._bits)

    @property
    def advice(self) -> dict[str, str]:
        """For each flag that any run has, a sentence on what to do."""
        return worded(self._findings)

    def to_columns(self) -> dict[str, NDArray[Any]]:
        """Return the attributes as arrays of one length, for ``DataFrame`` in pandas or polars.

        A run's "flags" are one text, with spaces between them.
        """
        return as_columns(self, self._bits)

    def __len__(self) -> int:
        return len(self.temperature)

    def __repr__(self) -> str:
        return f"<Estimates: {len(self)} runs, {np.count_nonzero(self._bits)} flagged>"

    def _repr_html_(self) -> str:
        rows, good = {"runs": str(len(self))}, self.temperature[~np.isnan(self.temperature)]
        if good.size:
            rows["median temperature"] = show(float(np.median(good)), "K")
        rows |= {f"runs with {flag}": str(len(runs)) for flag, runs in raising(self._bits).items()}
        return as_html("Estimates", rows, Doubts(self._findings))


def as_columns(results: Any, bits: Bits, **errors: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return copies of the results' columns, with any further `errors` and the flags as text."""
    first, rest = (
        {name: np.array(getattr(results, name)) for name in names}
        for names in (("temperature", "error"), ("upper_limit", *_BASELINES))
    )
    distinct, which = np.unique(bits, return_inverse=True)
    flags = np.array([" ".join(flags_of(each)) for each in distinct.tolist()], str)
    return first | errors | rest | {"flags": flags[which]}


def estimate_many(
    model: Model,
    times: ArrayLike,
    atoms: ArrayLike,
    trials: ArrayLike | None = None,
    *,
    workers: int = 1,
) -> Estimates:
    """Estimate the temperature of many runs, as `estimate` would to a relative 1e-6.

    The arrays are read a piece at a time, so they may be memory-mapped and larger than memory. A
    run with an impossible row gets NaN and the flag "bad-run", and the others go on. The other
    flags are those of `estimate`, but for the ones that take a look at each row. Of those, a run
    that is flagged "misfit" gets "floor" and "drift". No error is widened for "extra-scatter".

    Parameters
    ----------
    model : Model
    times : array_like
        Release times in seconds, which broadcast against `atoms`.
    atoms : array_like
        Of shape (runs, points). Runs of different lengths may be a list of arrays, with lists
        alike for `times` and `trials`. Or pad them with zero atoms in zero trials, or mask them.
    trials : array_like, optional
        Broadcasts against `atoms`. One an entry by default.
    workers : int
        Threads to use. The results do not depend on it.

    Returns
    -------
    Estimates

    Examples
    --------
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> results = rr.estimate_many(model, [0, 30e-6], [[970, 505], [960, 350]], trials=1000)
    >>> (results.temperature * 1e6).round().tolist()
    [17.0, 28.0]
    """
    likelihood = likelihood_of(model)
    _, rival = likelihood.compiled, rivals.rivals_of(likelihood)  # before any thread needs them
    times = in_unit(times, "times", "s", masks=True)
    groups = list(_rectangles(times, atoms, 1 if trials is None else trials))
    total = sum(len(group[2]) for group in groups)
    columns = np.empty((4 if known_baseline(model.loading) is None else 2, total))
    floors = np.empty((2, total if model.floor is None else 0))
    limits = np.full(total if upper_limit.can_be_limit(likelihood.curve) else 0, math.nan)
    bits, reaches = np.empty(total, np.uint64), []
    baseline: Any
    baseline, spread = columns[2:] if len(columns) > 2 else (known_baseline(model.loading), 0.0)
    floor: Any = tuple(floors) if model.floor is None else (model.floor, 0.0)

    misfitting: dict[int, Ints] = {}  # the runs of each piece, by its first

    def work(
        rows: Any,
        arrays: list[NDArray[Any]],
        grid: SharedGrid | None,
        runs: range,
        stopped: Callable[[], bool],
    ) -> None:
        part = slice(runs.start, runs.stop)
        summary = summarise_runs(model, some := _convert(arrays, part), grid, stopped)
        where = part if rows is None else rows[part]
        raised, shifts, may_be_limits = judge(likelihood, summary, some[0], some[2], None)
        if rival and shifts is not None and len(moved := raised[rival.flag].nonzero()[0]):
            reaches.extend([shifts[0][moved].min(), shifts[1][moved].max()])
        if limits.size:
            limits[where] = _upper_limits(likelihood, may_be_limits, some)
            raised["upper-limit"] = ~np.isnan(limits[where])
            for flag in raised.keys() & upper_limit.REPLACED:
                raised[flag] &= ~raised["upper-limit"]
        bits[where] = bits_where(raised, len(runs))
        misfitting[runs.start] = raised["misfit"].nonzero()[0] + runs.start
        _core.to_kelvin(summary[LOG_TEMPERATURE], summary[VARIANCE])
        columns[:, where] = summary[: len(columns)]
        if floors.size:
            floors[:, where] = summary[[FLOOR, FLOOR_ERROR]]

    for rows, *arrays in groups:
        runs, points = arrays[1].shape
        if rows is None and runs > 1 and arrays[0].strides[0] == 0:
            curve_of(model).times(arrays[0][0])  # a fault in times that all share is no one run's
        size = min(_PIECE // max(points, 1), _MOST_RUNS)
        grid = None
        if runs >= _SAMPLE and size >= _SAMPLE:
            sample = slice(None, None, runs // max(_SAMPLE, min(runs, 4096 // max(points, 1))))
            grid = shared_grid(model, _convert(arrays, sample), runs)
        run_all(functools.partial(work, rows, arrays, grid), runs, size, workers)
        # To look at the rows of every run would take longer than to fit them all.
        misfits = np.concatenate([np.empty(0, int), *map(misfitting.pop, sorted(misfitting))])
        for first in range(0, len(misfits), step := max(size // 8, 1)):
            some = misfits[first : first + step]
            where = some if rows is None else rows[some]
            fitted = (np.broadcast_to(c, total)[where] for c in (columns[0], baseline, floor[0]))
            bits[where] |= _causes_of_misfits(likelihood, _convert(arrays, some), *fitted)
    findings: Findings = {}
    for flag in flags_of(int(np.bitwise_or.reduce(bits))):
        if rival and flag == rival.flag:
            findings[flag] = rivals.finding_on(rival, min(reaches), max(reaches))
        elif flag in _CAUSES:
            findings[flag] = Finding(f"{flag}/runs")
        else:
            findings[flag] = finding_of(flag, likelihood.curve)
    return Estimates(
        columns[0],
        columns[1],
        np.broadcast_to(baseline, total),
        np.broadcast_to(spread, total),
        bits,
        _findings=findings,
        _floors=floor,
        _limits=limits if limits.size else math.nan,
    )


def _upper_limits(likelihood: Likelihood, may_be: Any, runs: Piece) -> Floats:
    """Return each run's limit or NaN. Only one that `may_be` a limit is fitted again."""
    limits = np.full(len(may_be), math.nan)
    for run in np.flatnonzero(may_be).tolist():
        times, atoms, trials = (array[run if len(array) > 1 else 0] for array in runs)
        record = Record(*(column[trials > 0] for column in (times, atoms, trials)))
        posterior = posterior_of(likelihood, evidence_of(likelihood, record))
        limits[run] = upper_limit.upper_limit(likelihood.curve, posterior) or math.nan
    return limits


def _causes_of_misfits(
    likelihood: Likelihood, runs: Piece, temperature: Floats, baseline: Floats, floor: Floats
) -> Bits:
    """Return the bits of the `_CAUSES`, for runs that their fitted curves miss."""
    summary = np.zeros((SUMMARY_COLUMNS, len(temperature)))
    summary[[LOG_TEMPERATURE, BASELINE, FLOOR]] = np.log(temperature), baseline, floor
    times = np.where(runs[2] > 0, runs[0], 0)  # as padding may have any
    outlier, higher, trend, bow, scatter = look_at_runs(likelihood, summary, times, *runs[1:])
    # Scatter among repeated shots, or a slip, looks like either. Only a closer look could tell.
    is_steady = (scatter <= FIRST_LOOK) | np.diff(np.sort(times)).all(axis=1)
    drifts = is_steady & (outlier <= 0) & (diagnostics.drift_excess(trend, bow) > 0)
    floors = is_steady & ~drifts & (higher - diagnostics.FLOOR > np.maximum(outlier, 0))
    return bits_where({"floor": floors, "drift": drifts}, len(temperature))


def _rectangles(times: Any, atoms: Any, trials: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of the runs that have one length (None for all), and their arrays."""
    given = {"times": times, "atoms": atoms, "trials": trials}
    if not _is_list_of_runs(atoms):
        arrays = {
            name: as_numbers(np.ma.getdata(a) if _masked(a) else a, name)
            for name, a in given.items()
        }
        shaped = broadcast(**arrays)
        if shaped[1].ndim != 2 or shaped[1].shape != arrays["atoms"].shape:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"atoms must be (runs, points), and the others must fit it: {shapes}")
        masks = [np.broadcast_to(a.mask, shaped[1].shape) for a in given.values() if _masked(a)]
        yield None, *shaped, *masks
        return

    for name, values in given.items():
        if _is_list_of_runs(values) or getattr(values, "ndim", 0) == 2:
            if len(values) != len(atoms):
                raise InputError(f"{name} has {len(values)} runs, and atoms has {len(atoms)}")
        else:
            given[name] = [as_numbers(values, name)] * len(atoms)
    by_length: dict[int, list[tuple[Any, ...]]] = {}
    for row, values in enumerate(zip(*given.values(), strict=True)):
        run = _one_run(*values)
        by_length.setdefault(len(run[1]), []).append((row, *run))
    for runs in by_length.values():
        yield tuple(np.array(column) for column in zip(*runs, strict=True))


def _is_list_of_runs(values: Any) -> bool:
    listed = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)
    return bool(listed) and getattr(values, "ndim", 1) == 1 and any(map(np.iterable, values))


def _masked(values: Any) -> bool:
    return hasattr(values, "filled")


def _one_run(times: Any, atoms: Any, trials: Any) -> tuple[NDArray[Any], ...]:
    """Return a run's arrays at one length. Where they make no sense, return an empty run."""
    try:
        arrays = [as_numbers(values, "a run") for values in (times, atoms, trials)]
        if arrays[1].ndim == 1:
            return tuple(np.broadcast_to(array, arrays[1].shape) for array in arrays)
    except ValueError:
        pass
    return (np.empty(0),) * 3


def _convert(arrays: list[NDArray[Any]], part: Any) -> tuple[Floats, Ints, Ints]:
    """Return some runs as the kernels take them. What all share stays one row."""
    times, atoms, trials, *masks = (array[part] for array in arrays)
    if masks:
        hidden = np.any(masks, axis=0)
        times, atoms, trials = (np.where(hidden, 0, array) for array in (times, atoms, trials))
    times, trials = (array[:1] if array.strides[0] == 0 else array for array in (times, trials))
    return packed(times), _whole(atoms), _whole(trials)


def _whole(counts: NDArray[Any]) -> Ints:
    """Return integers, with -1, which no run accepts, for what is not a count."""
    if counts.dtype.kind == "f":
        counts = counts.astype(float, copy=False)
        counts = np.where((counts == np.rint(counts)) & (abs(counts) <= MAX_COUNT), counts, -1)
    return packed(counts, np.int64)
