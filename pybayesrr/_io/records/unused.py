"""Columns and axes that were not read, judged by their values."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Counts, Floats, Ints, Mask
from ..._base.errors import InputError
from ..._base.findings import Finding, Findings, by_flag
from ..._base.formatting import few
from ..._base.labels import encode
from ..columns.picks import unit_of, whole
from ..tables.cells import fold, physical
from .rows import Rows
from .tallies import Tally
from .trends import FEWEST_TO_ALTERNATE, SIGMAS, Strata, falling_fit, sample

_FEWEST_TRIALS = 8  # of single shots in a group, to compare it with others
_LONGEST_CYCLE = 16  # a longer axis, or a longer count from row to row, numbers the repeats
# A column that is so correlated goes with the atoms, as their light does. Trials do not fall.
_WITH_ATOMS, _WITH_TIME = 0.8, -0.3
# The share of the trials that is recaptured at best. A name that speaks of loading needs less.
_USUAL_SHARE, _LEAST_SHARE = 0.4, 0.05
# No first image is this often followed by an atom, or this rarely by none: that is the second.
_ALWAYS, _RARELY = 0.97, 0.08
_WITHOUT_EXCEPTION = 3  # standard deviations will do then, as the normal form overstates the chance
_FORETOLD = 0.2  # of the scatter of counting. A column that leaves less is made from the outcome.
_LINKED = 0.1  # a setting's correlation with the release time may be this, and three sigma more
_LOADING = r"init|load|before|first|start|prep|attempt|trial|n_?shots|n_?rep|^n_?0$"
_MONITOR = r"power|monitor|adc|temp|volt|pressure|humid|diode|depth|waist|wavel|freq"
_SERIAL = r"shot|run|index|idx|step|frame|iter|seq|(?<![a-z])r?id|counter|stamp|clock"


class Unread(NamedTuple):
    """A column in the sampled rows."""

    position: int
    numbers: Floats | None  # if most of its cells are
    groups: Ints


def doubts(
    rows: Rows,
    tally: Tally,
    series: Ints | None,
    columns: Collection[int],
    axes: Collection[int],
    has_trials: bool,
) -> Findings:
    """Return what is found in unread `columns` and spare `axes`. Series are not compared."""
    some = sample(len(tally.rows))
    some = some[tally.trials[some] > 0]
    if len(some) < 3:
        return {}
    at, table = tally.rows[some], rows.table
    found: list[Finding | None] = []
    shots = Strata(
        tally.times[some],
        tally.atoms[some].astype(np.int64),
        tally.trials[some].astype(np.int64),
        None if series is None else series[some],
    )
    with np.errstate(all="ignore"):
        unread = list(_unread(rows, columns, at))
        could = [c.position for c in unread if _could_be_trials(rows, shots, c, has_trials)]
        settings = [c for c in unread if c.position not in could and _is_setting(rows, shots, c)]
        scores = {c.position: shots.disagreement(c.groups) for c in settings}
        if could:
            found.append(_unused(rows, could, unread))
        if (best := max(scores.values(), default=0)) > _threshold(len(scores)):
            varied = sorted((c for c in scores if scores[c] > best / 2), key=lambda c: -scores[c])
            titles, column = few(map(table.title, varied), 3), table.spelling(varied[0])
            found.append(Finding("axes-pooled/columns", titles=titles, column=column))
        else:
            found.append(_unlike_slices(rows, shots, at, axes, has_trials))
    return by_flag(*found)


def are_idle(rows: Rows, columns: Sequence[int], trials: Counts | None, starts: Ints) -> Mask:
    """Mark the tables, which start at these rows, in which no unread column can raise a doubt.

    Each must keep one value, as a setting does, and one that cannot be the trials.
    """
    idle = np.ones(len(starts), bool)
    for column, values in zip(columns, rows.table.numbers(columns), strict=True):
        value = np.maximum.reduceat(values, starts)
        idle &= value == np.minimum.reduceat(values, starts)
        if not physical(unit_of(rows.table, column)):
            fewest = np.inf if trials is None else np.minimum.reduceat(trials, starts)
            idle &= (value != np.rint(value)) | (value < 0) | (value > fewest)
    return idle


def _threshold(tests: int) -> float:
    """Return the standard deviations that any of so many tests passes by chance once in 2000."""
    return math.sqrt(10.8 + 1.85 * math.log(max(tests, 1)))


def _unread(rows: Rows, columns: Collection[int], at: Ints) -> Iterator[Unread]:
    table = rows.table
    for column in columns:
        if not table.flat and not 1 < table.size(column) <= math.prod(rows.shape) + 1:
            continue
        try:
            cells = table.cells(column, rows.elements(whole(table, column), at))
        except InputError:  # it has nothing to do with these rows
            continue
        numbers = _as_numbers(cells)
        if numbers is not None:
            yield Unread(column, numbers, _clusters(numbers))
        elif 2 * len(set(map(str, cells))) <= len(cells) or len(cells) < 1000:
            labels = encode(cells)
            truths = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
            pairs = zip(labels.texts, labels.numbers, strict=True)
            numbers = np.array([truths.get(fold(t), n) for t, n in pairs])[labels.codes]
            is_numeric = np.isfinite(numbers).mean() > 0.8 and not labels.unit
            yield Unread(column, numbers if is_numeric else None, labels.codes)


def _clusters(numbers: Floats) -> Ints:
    """Return a group for each value, or for each tight cluster, as of a setting read back."""
    distinct, groups = np.unique(numbers, return_inverse=True)
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    wide = gaps > span / 50
    if 3 * (wide.sum() + 1) <= len(distinct) and gaps[wide].sum() > 0.9 * span:
        return np.append(0, np.cumsum(wide))[groups]
    return groups


def _as_numbers(cells: NDArray[Any]) -> Floats | None:
    try:
        return cells.astype(np.float64) if cells.dtype.kind in "biufO" else None
    except (ValueError, TypeError, OverflowError):
        return None


def _could_be_trials(rows: Rows, shots: Strata, column: Unread, has_trials: bool) -> bool:
    values, name = column.numbers, fold(rows.table.names[column.position])
    if values is None or physical(unit_of(rows.table, column.position)):
        return False
    known = np.isfinite(values)
    if known.mean() < 0.8:
        return False
    values = np.where(known, values, np.sort(values[known])[known.sum() // 2])
    if shots.trials.max() == 1 and "photons_before" not in rows.roles and _gates(shots, values):
        return True
    if shots.atoms.max() <= 1 or rows.outcome == "photons" or re.search(_MONITOR, name):
        return False
    with_atoms, with_time = (
        np.corrcoef(values, other)[0, 1] for other in (shots.atoms, shots.when)
    )
    if with_atoms > _WITH_ATOMS and with_time < _WITH_TIME:
        return False
    if (values != np.rint(values)).any() or values.min() < 0 or _is_serial(values, shots, name):
        return False
    if has_trials:  # which may be the attempts, and this the atoms loaded
        if (values > shots.trials).any() or np.mean(values == shots.trials) > 0.5:
            return False
    elif _evens_out(shots, values):
        return True
    if np.mean(values < shots.atoms) > (0.02 if len(values) > 50 else 0):
        return False
    when = shots.when * 8 // (shots.when.max() + 1)
    shares = np.bincount(when, shots.atoms) / np.bincount(when, values)
    shares = shares[np.isfinite(shares)]
    least = _LEAST_SHARE if re.search(_LOADING, name) else _USUAL_SHARE
    return bool(shares.size and shares.max() > least and shares.min() < 0.8 * shares.max())


def _gates(shots: Strata, values: Floats) -> bool:
    """Tell whether atoms are seen only where a column is high, as they are of a first image."""
    ordered = np.sort(values)
    high = values > ordered[len(values) // 50] / 2 + ordered[-1 - len(values) // 50] / 2
    if high.all() or not high.any():
        return False
    seen = np.minimum(shots.atoms, 1)
    if seen[high].mean() > _ALWAYS or high[seen == 0].mean() < _RARELY:
        return False
    strata = shots.strata if len(values) > 4 * shots.strata.max() else shots.levels()
    size = np.bincount(strata)
    low, share = np.bincount(strata, ~high) / size, np.bincount(strata, seen) / size
    expected = np.sum(size * low * share)
    spread = math.sqrt(np.sum(size * low * (1 - low) * share * (1 - share)))
    found = seen[~high].sum()
    needed = SIGMAS + 0.3 if found else _WITHOUT_EXCEPTION
    if not (found < 0.35 * expected and expected - found > needed * spread):
        return False
    # A first image knows nothing of the release: among the loaded, atoms are still lost with time.
    early = shots.when <= np.sum(shots.when * seen) / seen.sum()
    return bool(
        early.all()  # as at a single release time
        or high[early].mean() - high[~early].mean()
        < 0.5 * (seen[early].mean() - seen[~early].mean()) + 2 / math.sqrt(len(seen))
    )


def _is_running_total(values: Floats, shots: Strata) -> bool:
    return np.array_equal(np.diff(values), shots.atoms[1:])


def _is_serial(values: Floats, shots: Strata, name: str) -> bool:
    steps = np.diff(values)
    if _is_running_total(values, shots):
        return True
    is_named = re.search(_SERIAL, name) and not re.search(_LOADING + "|shots", name)
    return bool((steps > 0).all() and (is_named or steps.mean() <= 2 or len(steps) > 30))


def _evens_out(shots: Strata, values: Floats) -> bool:
    """Tell whether the atoms scatter as counts should only once they are divided by a column."""
    if values.min() < 1:
        return False

    def misfit(trials: Floats) -> tuple[float, Floats]:
        levels = falling_fit(np.bincount(shots.when, shots.atoms), np.bincount(shots.when, trials))
        level = levels[shots.when]
        shares = (np.bincount(level, shots.atoms) / np.bincount(level, trials))[level]
        return float(np.sum((shots.atoms - shares * trials) ** 2 / (shares * trials + 0.5))), shares

    (plain, _), (divided, shares) = misfit(np.ones(len(values))), misfit(values)
    steps = np.diff(values[np.argsort(shots.when, kind="stable")])
    is_ramp = (steps >= 0).all()  # dividing by it makes anything fall
    falls = shares.min() < 0.6 * shares.max()
    return bool(falls and not is_ramp and plain > 2 * divided + 15 and divided < 2 * len(values))


def _is_setting(rows: Rows, shots: Strata, column: Unread) -> bool:
    """Tell whether a column looks chosen, and not measured or worked out from the outcome."""
    groups = column.groups
    sizes = np.bincount(groups)
    count = len(sizes)
    if count < 2 or shots.trials.sum() < _FEWEST_TRIALS * count * (shots.trials.max() == 1):
        return False
    name = fold(rows.table.names[column.position])
    values = np.zeros(0) if column.numbers is None else column.numbers[np.isfinite(column.numbers)]
    counts_up = np.sum(np.diff(values) == 1) > 0.8 * len(values) - 2 > 0 and "site" not in name
    if _is_running_total(values, shots):
        return False
    if count > _LONGEST_CYCLE and (counts_up or re.search(r"shot|rep|index", name)):
        return False
    if 2 * count > len(groups):  # a row or two a value, as in a scan at one release time
        if len(values) < 3 or counts_up or re.search(_SERIAL, name) or shots.when.max() >= 3:
            return False
        steps, gaps = np.diff(values), np.diff(np.unique(values))
        is_ordered = (steps >= 0).all() or (steps <= 0).all()
        return bool(values.max() < 1e9 and (is_ordered or np.allclose(gaps, gaps[:1], 1e-3, 0)))
    if len(groups) >= 20:
        scatter = np.sum((shots.atoms - shots.trials * shots.shares(groups)) ** 2)
        if scatter < _FORETOLD * shots.variances(shots.shares(shots.strata)).sum():
            return False
    if np.count_nonzero(np.diff(groups)) <= 2 * count:
        return True  # it was changed from block to block
    # A setting is no more often favourable at short times, as a sum over sites would be.
    usual, trials = shots.shares(shots.strata), np.bincount(groups, shots.trials)
    expected = np.bincount(groups, shots.trials * usual) / trials
    excess = np.bincount(groups, shots.atoms) / trials - expected
    link = np.corrcoef(excess[groups], usual)[0, 1]
    is_balanced = 4 * np.sort(sizes)[min(count - 1, 1 + count // 10)] >= sizes.max()
    return bool(is_balanced and not link > _LINKED + 3 / math.sqrt(len(groups)))


def _unused(rows: Rows, could: list[int], unread: list[Unread]) -> Finding:
    table = rows.table
    values = next(column.numbers for column in unread if column.position == could[0])
    assert values is not None
    is_one_atom = np.nanmax(rows[rows.outcome]) <= 1 or rows.outcome == "photons"
    return Finding(
        "unused-column",
        titles=tuple(map(table.title, could)),
        role="photons_before" if is_one_atom and np.nanmax(values) > 1 else "trials",
        column=table.spelling(could[0]),
    )


def _unlike_slices(
    rows: Rows, shots: Strata, at: Ints, axes: Collection[int], has_trials: bool
) -> Finding | None:
    pick = rows.roles[rows.outcome]
    for axis in (a for a in axes if rows.shape[a] <= _LONGEST_CYCLE or shots.trials.max() > 1):
        groups = np.unique(rows.along(axis, at), return_inverse=True)[1]
        is_told = shots.trials.sum() >= _FEWEST_TRIALS * rows.shape[axis]
        if is_told and shots.disagreement(groups) > _threshold(2):
            return Finding(
                "axes-pooled/axis",
                title=pick.title,
                length=rows.shape[axis],
                slices=few(rows.slices(axis), 2) or "its slices",
                column="site" if len(rows.spare_axes()) == 1 else rows.axis_name(axis),
            )
    repeats = rows.shape[-1] if rows.dims[-1] == "repeat" or len(rows.shape) == 1 else 1
    if has_trials or pick.part is not None or len(at) < FEWEST_TO_ALTERNATE or repeats <= 4:
        return None
    times = rows["time"]
    for period in (2, 3, 4):  # the images of a shot, one after another
        turn = at % period
        if (times[at] == times[at - turn]).all() and shots.disagreement(turn) > SIGMAS + 0.3:
            return Finding(
                "axes-pooled/alternating",
                title=pick.title,
                period=period,
                column=pick.spelling,
                time=rows.roles["time"].spelling if len(rows.shape) == 1 else None,
            )
    return None
