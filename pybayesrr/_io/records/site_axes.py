"""Columns that are each a site, and their sum."""

import numpy as np

from ..._base.checks import Floats, Ints
from ..tables.names import is_repeats
from .rows import Rows
from .tallies import Tally


def are_trials_of_all(rows: Rows) -> bool:
    """Tell whether one column of trials is the sites' total, as atoms loaded are and shots not."""
    pick = rows.roles.get("trials")
    if pick is None or pick.sites or len(rows.roles[rows.outcome].sites) < 2:
        return False
    name = rows.table.names[pick.column]
    if rows.outcome != "atoms" or (is_repeats(name) and "trials" not in name):
        return False
    shot = rows.position(np.arange(len(rows))) // rows.shape[-1]
    return not (np.bincount(shot, rows.values["atoms"])[shot] > rows.values["trials"]).any()


def sum_sites(rows: Rows, tally: Tally, trials_of_all: bool) -> tuple[Floats, Ints, Ints]:
    """Return the times, atoms and trials, with one row for the sites of a pattern."""
    sites = len(rows.roles[rows.outcome].sites)
    if sites < 2 or rows.roles["time"].sites:
        return tally.times, tally.atoms, tally.trials
    starts = np.flatnonzero(np.diff(rows.position(tally.rows) // sites, prepend=-1))
    trials = tally.trials[starts] if trials_of_all else np.add.reduceat(tally.trials, starts)
    return tally.times[starts], np.add.reduceat(tally.atoms, starts), trials
