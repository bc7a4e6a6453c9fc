"""A journal, read as a table of its shots."""

from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.files import is_journal
from ..tables.table import Table
from ..tables.trees import from_leaves
from .file import File
from .journal import Journal, parse_journal


def table(file: File) -> Table | None:
    """Return the shots of a journal. The sites of an array are summed."""
    if not is_journal(file.opening):
        return None
    journal = parse_journal(file.data, file.name)
    record = journal.record
    if not len(record):
        raise InputError(f"{journal.name}: the journal is empty: it holds no shots yet")
    shots = _table(journal, record.atoms, record.trials, record.photons, record.photons_before)
    if journal.sites:
        shots.by_site = lambda: _sites(journal)
    return shots


def _sites(journal: Journal) -> Table:
    atoms, trials = np.stack(journal.sites, 1)
    blank = np.full(atoms.shape[1], np.nan)
    images = [
        np.array([blank if image is None else image for image in column])
        if any(image is not None for image in column)
        else None
        for column in zip(*journal.site_photons, strict=True)
    ]
    return _table(journal, atoms, trials, *images)


def _table(journal: Journal, *columns: Any) -> Table:
    names = ("time_s", "atoms", "trials", "photons", "photons_before")
    pairs = zip(names, (journal.record.times, *columns), strict=False)
    leaves = [(name, v, ("shot", "site")[: v.ndim]) for name, v in pairs if v is not None]
    shots = from_leaves(leaves, journal.name)
    shots.stored, shots.advice = True, journal.record.advice
    shots.calibration = journal.calibration if "photons" in shots.names else None
    if "depths" in journal.header:
        shots.advice["depths-pooled"] = (
            "Sites of different depths were read as if they were alike: resume or fit the "
            "journal itself, which allows for each site's depth."
        )
    return shots
