"""The journal's file: a header of JSON values in comments, and then a line for each result.

A line counts once its newline is written. Version 2 adds photon counts, their calibration, and
further keys in the header. Version 3 adds a calibration for each site. A journal has the oldest
version that can hold it.
"""

from __future__ import annotations

import itertools
import json
import os
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.checks import Ints, as_integer, packed
from ..._base.errors import InputError, reading
from ..._base.files import SIGNATURE, as_utf8, is_journal
from ..._base.findings import Finding, Findings
from ..._data.shots import Shots
from ..._data.stored import Head
from ..tables.table import Table
from .file import File
from .own import COMMENT, from_cells, shots_in, site_lists, table_of

if TYPE_CHECKING:
    from ..._imaging.readout import Readout

MAX_SITES = 100_000
_FIRST_KEYS = {"protocol", "trap", "loading", "prior", "recapture", "times", "sites", "depths"}
_FIRST_KEYS |= {"sync"}  # all that a reader of version 1 heeds
_THIRD_KEYS = {"calibrations"}
_COUNTS = "time_s,atoms,trials"
_COLUMNS = {  # by whether there are sites, and whether there are photon counts
    (False, False): _COUNTS,
    (False, True): _COUNTS + ",photons,photons_before",
    (True, False): _COUNTS + ",site_atoms,site_trials",
    (True, True): _COUNTS + ",site_atoms,site_trials,site_photons,site_photons_before",
}
_LAYOUTS = {columns: layout for layout, columns in _COLUMNS.items()}
_WHOLE = r"\d{1,16}"
_REAL = r"\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,3})?"
_TIME = rf"(?:-(?=[0.]+[,e]))?{_REAL}"  # an earlier release could write -0.0
_PHOTONS = f"(?:-?{_REAL}|nan)"


class Journal(NamedTuple):
    """What a journal holds."""

    name: str
    header: dict[str, Any]
    shots: Shots
    data: bytes  # the file as it was read
    torn: bytes  # what follows the last newline


def table(file: File) -> Table | None:
    """Return the shots of a journal."""
    if not is_journal(file.opening):
        return None
    shots = parse_journal(file.data, file.name).shots
    if not len(shots.times):
        raise InputError(f"{file.name}: the journal is empty: it holds no shots yet")
    return table_of(shots, file.name)


def format_header(header: Mapping[str, Any], readout: Readout | None = None) -> str:
    """Return the lines before the first row. With a readout, rows have photon counts."""
    values = {key: value for key, value in header.items() if not key.startswith("calibration")}
    if readout is not None:
        from ..._imaging.calibration_json import calibration_to_json

        each = list(map(calibration_to_json, readout.calibrations))
        values |= {"calibrations": each} if len(each) > 1 else {"calibration": each[0]}
    version = 3 if values.keys() & _THIRD_KEYS else 1 if values.keys() <= _FIRST_KEYS else 2
    lines = [f"# {key}: {json.dumps(value)}" for key, value in values.items()]
    columns = _COLUMNS["sites" in values or "depths" in values, readout is not None]
    return "\n".join([f"{SIGNATURE}{version}", *lines, columns])


def format_row(
    time: float, atoms: int, trials: int, sites: Ints | None, images: Iterable[Any]
) -> str:
    """Return a row. Each of the `images` is a count, a count for each site, or None."""
    cells = [f"{time!r},{atoms},{trials}"]
    for numbers in (*(() if sites is None else sites), *images):
        cells.append("" if numbers is None else _core.numbers_text(packed(numbers).ravel()))
    return ",".join(cells)


def format_flag(name: str, advice: Finding | str) -> str:
    """Return the line that keeps a flag."""
    return f"#flag {name}: {' '.join(str(advice).split())}"


def with_photons(data: bytes, readout: Readout) -> bytes:
    """Return a journal that has no photon counts yet, with their columns and this readout."""
    lines, _ = _lines(data)
    header, start = _parse_header(lines, "the journal")
    commas = (head := format_header(header, readout)).rpartition("\n")[2].count(",")
    rest = (
        line + "," * (commas - line.count(",")) if re.match(r"-?\d", line) else line
        for line in lines[start:]
    )
    above = itertools.takewhile(lambda line: SIGNATURE not in line, lines)
    titles = [line for line in above if not line.startswith("sep=")]
    return "\n".join([*titles, head, *rest, ""]).encode()


def read_journal(path: str | os.PathLike[str]) -> Journal:
    """Read a journal, which may be in use."""
    name = os.fsdecode(path)
    with reading(name), open(path, "rb") as file:
        data = file.read()
    return parse_journal(data, name)


def parse_journal(data: bytes, name: str) -> Journal:
    """Parse a journal's bytes."""
    if not is_journal(data):
        raise InputError(f"{name}: it is not a journal, which starts with '{SIGNATURE}1'")
    lines, torn = _lines(data)
    header, start = _parse_header(lines, name)
    has_sites, has_photons = _LAYOUTS[columns := _tidy(lines[start - 1])]
    is_row = _row_pattern(has_sites, has_photons).fullmatch

    rows: list[str] = []
    advice: Findings = {}
    for number, line in enumerate(lines[start:], start + 1):
        if is_row(line):
            rows.append(line)
        elif flag := re.fullmatch(r"#flag (\S+): (.*)", line):
            advice[flag[1]] = flag[2]
        elif not re.match(COMMENT, line) and (row := _tidy(line)):
            if not is_row(row):
                raise InputError(f"{name}, line {number}: {line!r:.60} is not a row of {columns}")
            rows.append(row)
    if torn.strip():
        advice["torn-line"] = Finding("torn-line", line=torn[:200].decode(errors="replace"))
    try:
        return Journal(name, header, _shots(header, columns.split(","), rows, advice), data, torn)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: the journal's header is damaged ({error!r})") from error


def _shots(header: dict[str, Any], names: list[str], rows: list[str], advice: Findings) -> Shots:
    cells = [(row + ",,").split(",") for row in rows]  # a spreadsheet drops empty cells at the end
    count = 0
    if "site_atoms" in names:
        count = as_integer(
            len(header["depths"]) if "depths" in header else header["sites"], "sites"
        )
    if count > MAX_SITES:
        raise InputError(f"there are {count} sites, and the limit is {MAX_SITES}")
    columns = {
        name: site_lists([row[k] for row in cells], count)
        if name.startswith("site_")
        else np.array([float(row[k] or "nan") for row in cells])
        for k, name in enumerate(names)
    }
    # A journal has columns for both images, whether or not it was told any.
    columns = {k: c for k, c in columns.items() if "photons" not in k or not np.isnan(c).all()}
    each = header.get("calibrations", [{}] * count)
    sites = [{**own, "label": k} for k, own in zip(range(count), each, strict=True)]
    shots = shots_in(Head(3, advice, header.get("calibration", {}), sites), columns)
    if count and "depths" in header:
        depths = np.array([header["depths"]], float)
        if depths.ndim != 2 or not np.all((depths > 0) & (depths < np.inf)):
            raise ValueError("depths")
        return shots.replace(depths=depths, depths_in_kelvin=True)
    return shots


def _row_pattern(has_sites: bool, has_photons: bool) -> re.Pattern[str]:
    whole, photons = (f"{one}(?: {one})*" if has_sites else one for one in (_WHOLE, _PHOTONS))
    sites = f",{whole},{whole}" if has_sites else ""
    images = f"(?:,(?:{photons})?){{0,2}}" if has_photons else ""
    return re.compile(f"{_TIME},{_WHOLE},{_WHOLE}{sites}{images}", re.ASCII)


def _lines(data: bytes) -> tuple[list[str], bytes]:
    """Return the whole lines as they were written, whatever has saved them since, and the rest."""
    whole, _, torn = as_utf8(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n").rpartition(b"\n")
    text = whole.decode(errors="replace")
    lines = [line.rstrip() for line in text.split("\n")]
    columns = re.search(r'(?im)^"?time_s"? ?([,;\t]).*', text)
    if columns and not (
        columns[0].rstrip() in _LAYOUTS
        and lines[0][:-1] == SIGNATURE
        and lines[1].startswith("# protocol: ")
    ):
        lines = [from_cells(line, columns[1]) for line in lines]
    return lines, torn


def _tidy(line: str) -> str:
    """Undo padding, capitals, and decimals in whole numbers."""
    cells = [cell.strip() for cell in line.lower().rstrip(", \t").split(",")]
    for index, cell in enumerate(cells[1:3], 1):
        # A large count that a spreadsheet shows with an exponent has lost digits.
        if re.fullmatch(r"\d+\.0*|\d(\.0*)?e\+?0+", cell):
            cells[index] = re.split("[.e]", cell)[0]
    return ",".join(cells)


def _parse_header(lines: list[str], name: str) -> tuple[dict[str, Any], int]:
    """Return the header, and how many lines it takes."""
    first = next((i for i, line in enumerate(lines) if SIGNATURE in line), 0)
    version = lines[first].removeprefix(SIGNATURE).strip()
    if version.isdigit() and version not in ("1", "2", "3"):
        raise InputError(
            f"{name}: this is journal format {version!r:.20}: upgrade pybayesrr to read it"
        )
    if len(lines) > 1 and not version.isdigit():
        raise InputError(f"{name}, line {first + 1}: the journal's header is damaged")
    header: dict[str, Any] = {}
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if not line.startswith("#") and _tidy(line) in _LAYOUTS:
            return header, number
        key, _, value = line.removeprefix("# ").partition(": ")
        try:
            header |= {key: json.loads(value)} if line else {}
        except (ValueError, RecursionError):
            raise InputError(
                f"{name}, line {number}: the journal's header is damaged: {line!r:.60} is "
                f"neither a setting nor the columns {_COUNTS}, alone and in that order"
            ) from None
    raise InputError(f"{name}: the journal ends within its header, so it holds no shots")
