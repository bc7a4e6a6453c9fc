"""Turning runs into rows."""

import contextlib
import functools
import hashlib
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import as_floats
from .._base.errors import InputError, one_line
from .._base.frozen import altered
from .._base.syntax import speaking
from .._data.record import Record
from .._imaging.calibration import PhotonCalibration
from .._imaging.calibration_json import calibration_to_json
from .._imaging.readout import as_readout
from .._inference.estimate import Estimate, estimate, values_of
from .._inference.model import Model, likelihood_of
from .._inference.model_json import model_to_json
from .._inference.runs import fit_records
from .._io import read, read_groups
from .._io.request import CALIBRATIONS, Request
from .._physics.recapture import ballistic_options
from .digest import source_digest, text_digest
from .files import is_small, small_text
from .rows import MARK, Row
from .sandbox import Sandbox, may_crash, may_take_long, read_safely

_IN_A_THREAD = 32  # records that are fitted before it looks whether Ctrl-C was pressed


class Run(NamedTuple):
    """What one row is made from: a path to read, or a group that has been read."""

    source: str
    group: str | None
    data: str | Record | InputError


@dataclass(frozen=True)
class Job:
    """A model, and the keywords of `read`."""

    model: Model
    by: Any
    options: Request

    def fingerprint(self) -> tuple[str, str]:
        """Return short names for the settings, and for what else a fit to photon counts uses."""
        model = altered(
            self.model, recapture=ballistic_options(self.model.recapture) or self.model.recapture
        )
        columns, trials = self.options.get("columns"), self.options.get("trials")
        each, first = (_each(self.options.get(name)) for name in CALIBRATIONS)
        several = isinstance(self.by, list | tuple)
        settings: list[Any] = [
            model_to_json(model, np.array([0, 1e-5, 1e-4])),
            None if self.by is None else ",".join(map(str, self.by if several else [self.by])),
            sorted((role, str(column)) for role, column in (columns or {}).items()),
            (unit := self.options.get("time_unit")) and str(unit),
            trials and float(trials),
            [value for one in each for value in (one.offset, one.spacing)] or None,
        ]
        # An option at its default adds nothing, so that earlier releases' outputs resume.
        if where := self.options.get("where"):
            settings.append(sorted((str(column), _plain(value)) for column, value in where.items()))
        if order := self.options.get("order"):
            settings.append(order)
        if exclude := self.options.get("exclude"):
            settings.append({str(column): _plain(value) for column, value in exclude.items()})
        if "times" in self.options:
            settings.append(
                {"times": as_floats(self.options["times"], "times", "s").ravel().tolist()}
            )
        if (site_map := self.options.get("site_map")) is not None:
            places = as_floats(getattr(site_map, "positions", site_map), "site_map")
            settings.append({"site_map": places.ravel().tolist()})
        if first:
            settings.append({"before": [[one.offset, one.spacing] for one in first]})
        shapes: list[Any] = [calibration_to_json(one) for one in (*each, *first)] or [None]
        return MARK + _digest(settings, 7)[:10], _digest(shapes if shapes[1:] else shapes[0], 4)[:4]

    def rounded(self, runs: Sequence[Run], wanted: Callable[[str, str | None], bool]) -> float:
        """Return a run's temperature with its counts rounded by the given calibration, or NaN."""
        given = self.options.get("calibration")
        if not isinstance(given, PhotonCalibration):
            return math.nan
        run = next((run for run in runs if wanted(run.source, run.group)), None)
        try:
            data = run and run.data
            if isinstance(data, str):
                data = read_safely(functools.partial(read, **self.options), data)
            if not isinstance(data, Record) or data.photons is None or data.photons.ndim > 1:
                return math.nan
            nearest = PhotonCalibration(given.offset, given.spacing).atoms
            atoms, trials = nearest(data.photons), data.trials
            if data.photons_before is not None:
                atoms = np.minimum(atoms, trials := nearest(data.photons_before))
            return estimate(
                self.model, Record(data.times, atoms * (trials > 0), trials)
            ).temperature
        except InputError:
            return math.nan

    def groups(self, source: str, path: str) -> list[Run]:
        """Return the runs in one table."""
        assert self.by is not None
        reader = functools.partial(read_groups, by=self.by, **self.options)
        with speaking("both"):
            groups = read_safely(reader, path).items()
        return [Run(source, k if isinstance(k, str) else ", ".join(k), data) for k, data in groups]

    @speaking("both")  # so that a row is the same wherever it was made
    def rows(self, runs: Sequence[Run], sandbox: Sandbox, apart: bool = False) -> list[Row]:
        """Return a row for each run. If `apart`, all files are read in the sandbox."""
        from .._io.records.alike import read_alike

        texts = [small_text(run.data) if isinstance(run.data, str) else None for run in runs]
        rows, waiting = [], []
        for (source, group, data), text, record in zip(
            runs, texts, read_alike(texts, self.options), strict=True
        ):
            # The digest comes first, so that a change during the reading shows later.
            digest = source_digest(data) if text is None else text_digest(text)
            rows.append(row := {"source": source, "group": group, "source_digest": digest})
            try:
                waiting.append(
                    (row, self._read(data, sandbox, apart) if record is None else record)
                )
            except (InputError, MemoryError) as error:
                row |= _failure(error)
            # A large record is not kept while others are read.
            if (text is None and not is_small(data)) or (apart and len(waiting) == _IN_A_THREAD):
                sandbox.check()
                self._fit(waiting)
        self._fit(waiting)
        return rows

    def _read(self, data: str | Record | InputError, sandbox: Sandbox, apart: bool) -> Record:
        if isinstance(data, InputError):
            raise data
        if isinstance(data, Record):
            return data
        reader: Callable[[str], Record] = functools.partial(read, **self.options)
        is_risky = apart or may_crash(data) or may_take_long(data)
        return sandbox.call(reader, data) if is_risky else reader(data)

    def _fit(self, waiting: list[tuple[Row, Record]]) -> None:
        """Fill in the rows of some records, and take them off the list."""
        results: Sequence[Estimate | Exception]
        try:
            results = fit_records(likelihood_of(self.model), [record for _, record in waiting])
        except MemoryError as error:
            results = [error] * len(waiting)
        for (row, record), result in zip(waiting, results, strict=True):
            if isinstance(result, Exception):
                row |= _failure(result)
            else:
                row |= _flat(values_of(result))
                row |= {} if record.calibration is None else {"photons": True}
        waiting.clear()

    def rows_elsewhere(self, runs: Sequence[Run]) -> list[Row]:
        """Return `rows` as a task that brings all it needs."""
        for run in runs:
            # This is the cluster's fault and not the file's, so it must not be kept as a row.
            if isinstance(run.data, str) and not os.path.lexists(run.data):
                raise InputError(f"{run.data} has gone, or the workers do not see it at that path")
        with contextlib.closing(Sandbox()) as sandbox:
            return self.rows(runs, sandbox)


def _failure(error: Exception) -> Row:
    return {"flags": [], "advice": {}, "problem": one_line(error) or "out of memory"}


def _each(given: Any) -> tuple[PhotonCalibration, ...]:
    """Return the calibrations that were given, if any."""
    if given is None:
        return ()
    return as_readout(list(given.values()) if isinstance(given, Mapping) else given).calibrations


def _plain(value: Any) -> str:
    """Return a value of `where` the same from Python, TOML and the command line."""
    if isinstance(value, list | tuple | set | range) or np.ndim(value):
        texts = [text.removesuffix(".0") for text in map(_plain, value)]
        return _plain(texts[0]) if len(texts) == 1 else ",".join(texts)
    try:
        return repr(float(value))
    except (TypeError, ValueError, OverflowError):
        return str(value)


def _digest(values: Any, digits: int) -> str:
    # Fitted numbers differ in their last digits from one processor to another.
    rounded = json.loads(json.dumps(values), parse_float=lambda text: f"{float(text):.{digits}g}")
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()


def _flat(result: Row) -> Row:
    """Return a result with a column for each axis's occupation, and for each systematic error."""
    for error in ("", "_error", "_systematic_error"):
        values = result.get(f"occupations{error}") or (None,) * 3
        result |= {f"occupation_{axis}{error}": n for axis, n in zip("xyz", values, strict=True)}
    sites = result["sites"] or {}
    result |= {f"systematic_{cause}": error for cause, error in result["systematics"].items()}
    return result | sites | {"sites": sites.get("count")}
