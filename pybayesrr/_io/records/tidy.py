"""What stands among the data and is none: settings under usual names, and rows of totals."""

from collections.abc import Collection

import numpy as np

from ..._base.checks import Ints, Mask
from ..._base.findings import Finding
from ..._base.syntax import typed
from ..columns.picks import whole
from ..tables.cells import as_text
from ..tables.names import is_total
from .rows import Rows

_MOST_TOTALS = 3  # rows at the end of a file, such as a sum and a mean
_FARTHEST_STEP = 3  # times the longest time. A scan might go on so far, so a sum there is in doubt.


def drop_settings(rows: Rows, given: Collection[str], has_trials: bool) -> list[int]:
    """Keep a setting from filling a role that the user has not `given`. Return those dropped."""
    table = rows.table
    size = table.size(rows.roles[rows.outcome].column)
    time = rows.roles["time"].column
    if "time" not in given and table.size(time) == 1 < size and time not in table.dims:
        why = f"it is one value.\nIf that is the time of every row, give {_as(rows, 'time')}"
        raise rows.error(why, "time")
    trials = None if "trials" in given else rows.roles.get("trials")
    if trials is None or rows.roles[rows.outcome].sites:
        return []
    is_sparse = table.size(trials.column) < min(size, len(rows)) - table.appended
    if trials.column not in table.settings and not is_sparse:
        return []
    is_shots = not (rows[rows.outcome] > 1).any() or rows.outcome == "photons"
    counts_rows = any((rows["trials"] == rows.shape[a]).all() for a in rows.spare_axes())
    if not has_trials and not (is_shots and counts_rows):
        raise table.error(
            f"{trials.title} may count the trials of a row or the rows of the scan.\n"
            f"Give {_as(rows, 'trials')}, or {typed(trials=1)} if a row is one shot"
        )
    del rows.roles["trials"]
    return [trials.column]


def drop_totals(rows: Rows) -> None:
    """Leave out the rows in which a spreadsheet sums up the others."""
    table, time = rows.table, rows.roles["time"]
    if not table.flat or table.stored or len(time.columns) > 1:
        return
    is_list = table.files is not None and len(rows) == len(table.files)
    ends = [len(rows)]  # of each file
    if is_list:
        ends[:0] = (np.flatnonzero(np.diff(np.asarray(table.files))) + 1).tolist()
    sums = [s for s in map(slice, [0, *ends], ends) if _ends_with_sums(rows, s)]
    is_odd = ~np.isfinite(rows["time"])
    if not (sums or is_list or is_odd.any()):
        return
    is_odd[[some.stop - 1 for some in sums]] = True
    if is_list and time.column in table.settings:  # a file's name gives its totals a time too
        is_odd[np.maximum(np.subtract.outer(ends, range(1, _MOST_TOTALS + 1)), 0)] = True
    odd = np.flatnonzero(is_odd)
    totals = np.zeros(len(rows), bool)
    for column in {0, time.column} if odd.size else ():
        pick = whole(table, column)._replace(part=time.part)
        cells = table.cells(column, rows.elements(pick, odd))
        totals[odd] |= [is_total(as_text(cell)) for cell in cells]
    for some in sums:
        last, times = some.stop - 1, rows["time"][some]
        if not totals[last] and times[-1] <= _FARTHEST_STEP * np.nanmax(times[:-1], initial=0):
            table.flag(Finding("missing-rows/total", place=rows.place(last)))
        totals[last] = True
    if totals.any() and not totals.all():
        rows.keep(~totals)


def _ends_with_sums(rows: Rows, some: slice) -> bool:
    """Tell whether the last of some rows sums the counts above it, and the times if it has one."""
    times = rows["time"][some]
    counts = [rows[role][some] for role in ("atoms", "lost", "trials") if role in rows.roles]
    if len(times) < 5 or len(rows.shape) > 1 or not counts or counts[0][-1] < 4 or times[-1] == 0:
        return False
    if counts[0][-1] < counts[0][0] * 0.99:  # as in nearly every scan
        return False
    columns = [*counts, times] if np.isfinite(times[-1]) else counts
    with np.errstate(all="ignore"):
        return all(np.isclose(np.nansum(column[:-1]), column[-1], atol=0) for column in columns)


def may_end_with_sums(rows: Rows, starts: Ints) -> Mask:
    """Mark the tables, which start at these rows, whose last count is about the sum of the rest."""
    roles = [role for role in ("atoms", "lost", "trials") if role in rows.roles]
    if not roles:
        return np.zeros(len(starts), bool)
    last = rows[roles[0]][np.r_[starts[1:], len(rows)] - 1]
    sums = np.add.reduceat(rows[roles[0]], starts)
    return np.asarray(np.isclose(sums, 2 * last, 1e-4, 0) & (last > 0))


def _as(rows: Rows, role: str) -> str:
    return typed(columns={role: rows.roles[role].spelling})
