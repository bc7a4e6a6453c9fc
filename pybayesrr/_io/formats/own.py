"""What our own files share: from their columns to shots, and from shots to a table."""

from __future__ import annotations

import csv
import functools
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.checks import Floats, as_counts, as_floats, as_times, require
from ..._base.errors import InputError
from ..._data.labels import is_label, name_in
from ..._data.rows import from_rows, grid_of, held, of_rows, places_of_rows, shown
from ..._data.shots import Shots, Sites, compact
from ..._data.stored import CELLS, CORRECTED, DEPTHS, Head, site_numbers
from ..tables.table import Table
from ..tables.trees import Deferred, from_leaves

if TYPE_CHECKING:
    from ..._imaging.readout import Readout

COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #REF! is a damaged row, and no comment
_MEASURED = "measured", "measured_before"


def readout_in(head: Head) -> Readout:
    """Return the calibrations that a file keeps."""
    from ..._imaging.calibration_json import readout_from_json

    return readout_from_json(
        head.sites if head.sites and not head.calibration else [head.calibration]
    )


def shots_in(head: Head, columns: Mapping[str, Any]) -> Shots:
    """Return the shots in a file's columns, which it checks."""
    summed = "site_atoms" in columns
    if lacking := {"time_s", "atoms", "trials"} - columns.keys():
        raise InputError(f"the column {min(lacking)} has been removed")
    times = as_times(columns["time_s"], "time_s") + 0.0
    shape = (len(times), len(head.sites)) if summed else times.shape
    cells = {}
    fields = CELLS | dict.fromkeys(DEPTHS, "depths")
    is_calibrated = head.calibration or any("offset" in site for site in head.sites)
    if head.version > 3 and (not is_calibrated or any(n.endswith("corrected") for n in columns)):
        fields |= {"photons": "measured", "photons_before": "measured_before", **CORRECTED}
    for name, own in fields.items():
        if (name := f"site_{name}" if summed else name) in columns:
            convert = as_counts if own in ("atoms", "trials") else as_floats
            cells[own] = convert(columns[name], name)
            if cells[own].shape != shape or np.isinf(cells[own]).any():
                raise InputError(f"{name} is not a number for each {'site' if summed else 'row'}")
    in_kelvin = any(name.endswith(DEPTHS[1]) for name in columns)
    shots = Shots(times, advice=head.advice, depths_in_kelvin=in_kelvin, **_checked(cells, head))
    if head.version > 3:
        shots = shots.replace(labels=_labels(columns, len(times)))
    if not head.sites:
        return shots
    labels, positions = zip(*((s["label"], s.get("position")) for s in head.sites), strict=True)
    places = None if None in positions else np.array(positions, float).reshape(len(labels), 2)
    sites = Sites(labels, places)
    if summed:
        shots = shots.replace(sites=sites, summed=True)
        sums = zip(shots.totals, (columns["atoms"], columns["trials"]), strict=True)
        if len(wrong := np.flatnonzero(np.any([a != b for a, b in sums], axis=0))):
            raise InputError(f"the sites of row {wrong[0]} do not add up to its totals")
        return shots
    numbers = {number: site for site, number in enumerate(site_numbers(labels))}
    site = np.array([numbers[number] for number in columns["site"].tolist()])
    shot = np.unique(columns["shot"], return_inverse=True)[1]
    return from_rows(shots, grid_of(times, site, shot), sites)


def _labels(columns: Mapping[str, Any], rows: int) -> dict[str, Floats]:
    labels = {name_in(name): as_floats(columns[name], name) for name in filter(is_label, columns)}
    for name, values in labels.items():
        if values.shape != (rows,) or np.isinf(values).any():
            raise InputError(f"the label {name!r} is not a number for each row")
    return labels


def _checked(cells: dict[str, Any], head: Head) -> dict[str, Any]:
    """Return the columns of cells, with the readout that they need."""
    atoms, trials = cells["atoms"], cells["trials"]
    require((trials > 0) | (atoms == 0), atoms, "atoms", "atoms were counted in zero trials")
    if "depths" in cells:
        require(cells["depths"] > 0, cells["depths"], "depth", "it must be positive")
        cells["depths"] = compact(cells["depths"])
    for second, first in (CORRECTED.values(), _MEASURED):
        missing = np.isnan(cells.get(second, np.nan))
        if first in cells:
            rule = "a count before the release needs one after it"
            require(np.isnan(cells[first]) | ~missing, cells[first], "before", rule)
        if second in cells:
            rule = "an image is one shot, so its trials can only be 0 or 1"
            require(missing | (trials <= 1), trials, "trials", rule)
    if "photons" in cells:
        cells["readout"] = readout_in(head)
    has = [[name in cells for name in pair] for pair in (CORRECTED.values(), _MEASURED)]
    if all(map(any, has)) and has[0] != has[1]:
        raise InputError("a column of photon counts has been removed")
    return cells


def site_lists(cells: Sequence[str], sites: int) -> Floats:
    """Return cells that each list a number for every site, as (rows, sites). Empty ones are NaN."""
    values = np.full((len(cells), sites), np.nan)
    for row, cell in enumerate(cells):
        if len(numbers := cell.split()) == sites:
            values[row] = numbers
        elif numbers:
            raise InputError(f"{cell!r:.60} is not a number for each of {sites} sites")
    return values


def table_of(shots: Shots, source: str) -> Table:
    """Return shots as a table, with a row for each site of each, from which some can be chosen."""
    rows = shots.replace(summed=False)
    size = rows.size if rows.cells is None else len(rows.cells)
    names = {"time_s": "times", **CELLS, DEPTHS[rows.depths_in_kelvin]: "depths"}
    columns: dict[str, Any] = {
        name: functools.partial(shown, rows, own)
        for name, own in names.items()
        if own in ("times", "atoms", "trials") or held(rows, own) is not None
    }
    if sites := rows.sites:
        columns["shot"] = lambda: places_of_rows(rows)[0]
        columns["site"] = lambda: np.array(sites.labels)[places_of_rows(rows)[1]]
    columns |= {name: functools.partial(of_rows, rows, each) for name, each in rows.labels.items()}
    table = from_leaves([(k, Deferred((size,), v), ("row",)) for k, v in columns.items()], source)
    table.stored, table.shots, table.advice = True, shots, dict(shots.advice)
    table.readout = shots.readout
    if shots.readout is None and shots.measured is not None:
        table.advice.pop("uninformative", None)  # which is not so of counts that are read anew
    return table


def from_cells(line: str, separator: str) -> str:
    """Undo a spreadsheet's quotes, separators, decimal commas and empty cells."""
    if separator == "," or separator in line or line.startswith('"'):
        try:
            cells = next(csv.reader([line], delimiter=separator), [])
        except csv.Error:
            return line
        if separator != ",":
            if re.search(r"\d,\d", line) and any(re.fullmatch(r"\d+\.\d{3}", c) for c in cells):
                return line  # beside a decimal comma, 1.000 may be a thousand
            cells = [re.sub(r"^( ?-?\d+),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", c) for c in cells]
        line = ",".join(cells)
    return line.rstrip(",; \t")
