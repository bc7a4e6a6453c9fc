"""The lines of a journal: a header of JSON values in comments, and then a row for each result.

A journal has the oldest version that can hold it. Version 2 adds photon counts, their calibration,
and further keys in the header. Version 3 adds a calibration for each site. Version 4 adds labels,
and calibrations that have more parts, that change, or that the run makes itself.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ... import _core
from ..._base.checks import Ints, packed
from ..._base.files import SIGNATURE
from ..._base.findings import Finding
from ..._data.labels import column_of, is_label, name_in

if TYPE_CHECKING:
    from ..._imaging.readout import Readout

NEWEST = 4
CHANGE, SPOTS = "#from here: ", "#spots: "
COUNTS = "time_s,atoms,trials"
_FIRST_KEYS = {"protocol", "trap", "loading", "prior", "recapture", "times", "sites", "depths"}
_FIRST_KEYS |= {"sync"}  # all that a reader of version 1 heeds
_WHOLE = r"\d{1,16}"
_REAL = r"\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,3})?"
_TIME = rf"(?:-(?=[0.]+[,e]))?{_REAL}"  # an earlier release could write -0.0
_SIGNED = f"(?:-?{_REAL}|nan)"


class Layout(NamedTuple):
    """Which columns the rows have."""

    sites: bool = False
    photons: bool = False
    labels: tuple[str, ...] = ()

    @classmethod
    def named_by(cls, line: str) -> Layout | None:
        """Return the layout whose heading a line is, padded or in capitals, if it is one."""
        cells = [cell.strip() for cell in line.rstrip(", \t").split(",")]
        if cells[0].lower() != "time_s":
            return None
        labels = tuple(dict.fromkeys(map(name_in, filter(is_label, cells))))
        plain = [cell.lower() for cell in cells[: len(cells) - len(labels)]]
        layout = cls("site_atoms" in plain, "photons" in plain[-1])
        return layout._replace(labels=labels) if plain == layout.columns else None

    @property
    def columns(self) -> list[str]:
        """Their names."""
        each = "site_" if self.sites else ""
        names = COUNTS.split(",") + ["site_atoms", "site_trials"] * self.sites
        names += [f"{each}photons", f"{each}photons_before"] * self.photons
        return names + list(map(column_of, self.labels))

    @property
    def pattern(self) -> re.Pattern[str]:
        """What a row looks like. A spreadsheet drops the empty cells at its end."""
        whole, counts = (f"{one}(?: {one})*" if self.sites else one for one in (_WHOLE, _SIGNED))
        sites = f",{whole},{whole}" if self.sites else ""
        rest = f"(?:,{_SIGNED}?){{0,{len(self.labels)}}}"
        for _ in range(2 * self.photons):
            rest = f"(?:,(?:{counts})?{rest})?"
        return re.compile(f"{_TIME},{_WHOLE},{_WHOLE}{sites}{rest}", re.ASCII)

    def row(
        self,
        time: float,
        atoms: int,
        trials: int,
        sites: Ints | None,
        after: Any,
        before: Any,
        labels: Mapping[str, float] | None,
    ) -> str:
        """Return a row. Each image is a count, a count for each site, or None."""
        row = f"{time + 0.0!r},{atoms},{trials}"  # adding 0.0 turns -0.0 into 0.0
        if sites is not None:
            row += f",{_listed(sites[0])},{_listed(sites[1])}"
        if self.photons:
            row += f",{_listed(after)},{_listed(before)}"
        for name in self.labels:
            row += f",{labels[name]!r}" if labels and name in labels else ","
        return row

    def widened(self, row: str, wider: Layout) -> str:
        """Return a row with empty cells for the columns that a wider layout adds."""
        cells, counted = row.split(","), 3 + 2 * self.sites
        cells[counted:counted] = ["", ""] * (wider.photons > self.photons)
        width = counted + 2 * wider.photons + len(wider.labels)
        return ",".join(cells + [""] * (width - len(cells)))


def _listed(numbers: Any) -> str:
    return "" if numbers is None else _core.numbers_text(packed(numbers).ravel())


def format_header(header: Mapping[str, Any], layout: Layout, version: int = 1) -> str:
    """Return the lines before the first row, of this `version` or a later one that they need."""
    needed = {2: not header.keys() <= _FIRST_KEYS, 3: "calibrations" in header, 4: layout.labels}
    version = max([version, *(number for number, is_needed in needed.items() if is_needed)])
    lines = [f"# {key}: {json.dumps(value)}" for key, value in header.items()]
    return "\n".join([f"{SIGNATURE}{version}", *lines, ",".join(layout.columns)])


def calibration_keys(readout: Readout | None) -> tuple[dict[str, Any], int]:
    """Return the header's key for a readout, or for the run's own, and the version it needs."""
    from ..._imaging.calibration_json import is_extended, readout_to_json

    if readout is None:
        return {"calibration": None}, 4
    each = readout_to_json(readout)
    keys = {"calibrations": each} if len(each) > 1 else {"calibration": each[0]}
    return keys, 4 if is_extended(readout) else 2


def format_change(readout: Readout | None) -> str:
    """Return the line after which photon counts come with another calibration."""
    return CHANGE + json.dumps(calibration_keys(readout)[0])


def format_spots(note: Mapping[str, Any], moved: Finding | str | None) -> str:
    """Return the line that says where the spots are, with any advice of `sites-moved`."""
    return SPOTS + json.dumps({**note, "moved": moved and str(moved)})


def format_flag(name: str, advice: Finding | str) -> str:
    """Return the line that keeps a flag."""
    return f"#flag {name}: {' '.join(str(advice).split())}"
