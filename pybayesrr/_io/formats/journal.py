"""Reading a journal, whatever has saved it since. A line counts once its newline is written."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.checks import as_integer
from ..._base.errors import InputError, reading
from ..._base.files import SIGNATURE, as_utf8, is_journal
from ..._base.findings import Finding, Findings
from ..._data import stored
from ..._data.shots import Shots
from ..tables.table import Table
from .file import File
from .journal_lines import CHANGE, COUNTS, NEWEST, SPOTS, Layout, format_header
from .own import COMMENT, from_cells, shots_in, site_lists, table_of

if TYPE_CHECKING:
    from ..._data.stretches import Stretch
    from ..._imaging.readout import Readout

MAX_SITES = 100_000
_FARTHEST = 1e6  # pixels


class Journal(NamedTuple):
    """What a journal holds."""

    name: str
    header: dict[str, Any]
    shots: Shots  # as they were told
    stretches: tuple[Stretch, ...]  # the calibrations, unless one plain one serves all the shots
    spots: dict[str, Any]  # where those of the last frames were
    data: bytes  # the file as it was read
    torn: bytes  # what follows the last newline


class JournalHead(NamedTuple):
    """What comes before a journal's rows."""

    version: int
    header: dict[str, Any]
    layout: Layout
    lines: int


def table(file: File) -> Table | None:
    """Return the shots of a journal."""
    if not is_journal(file.opening):
        return None
    journal = parse_journal(file.data, file.name)
    if not len((shots := journal.shots).times):
        raise InputError(f"{file.name}: the journal is empty: it holds no shots yet")
    if journal.stretches:
        from ..._data.stretches import Reading

        loading = journal.header.get("loading")
        single = isinstance(loading, dict) and loading.get("kind") == "single-atom"
        shots = Reading(single).of(shots, journal.stretches)
    return table_of(shots, file.name)


def head_in(data: bytes) -> JournalHead:
    """Return the head of a journal that is known to be sound."""
    return _parse_head(_lines(data)[0], "the journal")


def widened(data: bytes, header: Mapping[str, Any], layout: Layout, version: int) -> bytes:
    """Return a journal under another header, and with more columns."""
    lines, _ = _lines(data)
    old = _parse_head(lines, "the journal")
    rest = (
        old.layout.widened(line, layout) if re.match(r"\s*-?\d", line) else line
        for line in lines[old.lines :]
    )
    above = itertools.takewhile(lambda line: SIGNATURE not in line, lines)
    titles = [line for line in above if not line.startswith("sep=")]
    return "\n".join([*titles, format_header(header, layout, version), *rest, ""]).encode()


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
    head = _parse_head(lines, name)
    layout, start = head.layout, head.lines
    is_row, columns = layout.pattern.fullmatch, ",".join(layout.columns)

    rows: list[str] = []
    advice: Findings = {}
    changes, last_note = [], ""
    for number, line in enumerate(lines[start:], start + 1):
        if is_row(line):
            rows.append(line)
        elif flag := re.fullmatch(r"#flag (\S+): (.*)", line):
            advice[flag[1]] = flag[2]
        elif line.startswith(CHANGE) and head.version > 3:
            changes.append((len(rows), line.removeprefix(CHANGE)))
        elif line.startswith(SPOTS) and head.version > 3:
            last_note = line.removeprefix(SPOTS)
        elif not re.match(COMMENT, line) and (row := _tidy(line)):
            if not is_row(row):
                raise InputError(f"{name}, line {number}: {line!r:.60} is not a row of {columns}")
            rows.append(row)
    if torn.strip():
        advice["torn-line"] = Finding("torn-line", line=torn[:200].decode(errors="replace"))
    try:
        spots = json.loads(last_note or "{}")
        if moved := spots.pop("moved", None):
            advice["sites-moved"] = str(moved)
        if spots and not np.all(abs(np.reshape(spots["shift"], 2)) < _FARTHEST):
            raise ValueError("the spots' shift")
        sites = _sites(head)
        stretches = _stretches(head, changes, len(sites) or 1)
        shots, stretches = _settled(_shots(head, rows, advice, sites), stretches)
        return Journal(name, head.header, shots, stretches, spots, data, torn)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{name}: the journal's header is damaged ({error!r})") from error


def _sites(head: JournalHead) -> list[dict[str, Any]]:
    """Return the sites of an array, as the head of a record has them."""
    if not head.layout.sites:
        return []
    header = head.header
    count = as_integer(len(header["depths"]) if "depths" in header else header["sites"], "sites")
    if count > MAX_SITES:
        raise InputError(f"there are {count} sites, and the limit is {MAX_SITES}")
    sites: list[dict[str, Any]] = [{"label": site} for site in range(count)]
    if head.version > 3 and "positions" in header:
        return [own | {"position": at} for own, at in zip(sites, header["positions"], strict=True)]
    return sites


def _stretches(
    head: JournalHead, changes: list[tuple[int, str]], sites: int
) -> tuple[Stretch, ...]:
    """Return the calibration of the header, and those of the lines that change it."""
    if not head.layout.photons:
        return ()
    from ..._data.stretches import Stretch
    from ..._imaging.calibration_json import readout_from_json

    def readout_in(keys: dict[str, Any]) -> Readout | None:
        if head.version > 3 and keys.get("calibration", ()) is None:
            return None
        each = keys.get("calibrations") or [keys.get("calibration", {})]
        if len(each) not in (1, sites):
            raise InputError(f"there are {len(each)} calibrations for {sites} sites")
        return readout_from_json(each)

    stated = [(0, head.header), *((start, json.loads(text)) for start, text in changes)]
    return tuple(Stretch(start, readout_in(keys)) for start, keys in stated)


def _shots(
    head: JournalHead, rows: list[str], advice: Findings, sites: list[dict[str, Any]]
) -> Shots:
    """Return the shots, with their photon counts as `measured`."""
    names = head.layout.columns
    dropped = "," * (len(names) - 3)  # a spreadsheet drops the empty cells at a row's end
    cells = [(row + dropped).split(",") for row in rows]
    columns = {}
    for k, name in enumerate(names):
        if name.startswith("site_"):
            column = site_lists([row[k] for row in cells], len(sites))
        else:
            column = np.array([float(row[k] or "nan") for row in cells])
        # There are columns for both images, whether or not both were told.
        if k < 3 + 2 * head.layout.sites or not np.isnan(column).all():
            columns[name] = column
    shots = shots_in(stored.Head(NEWEST, advice, {}, sites), columns)
    if sites and "depths" in head.header:
        depths = np.array([head.header["depths"]], float)
        if depths.ndim != 2 or not np.all((depths > 0) & (depths < np.inf)):
            raise ValueError("depths")
        return shots.replace(depths=depths, depths_in_kelvin=True)
    return shots


def _settled(shots: Shots, stretches: tuple[Stretch, ...]) -> tuple[Shots, tuple[Stretch, ...]]:
    """Give the shots their readout, in place of the stretches, if one has read them all already."""
    if shots.measured is None:
        return shots, ()
    from ..._data.stretches import is_fixed

    if not is_fixed(stretches):
        return shots, stretches
    counts = {"photons": shots.measured, "before": shots.measured_before}
    shots = shots.replace(**counts, readout=stretches[0].readout)
    return shots.replace(measured=None, measured_before=None), ()


def _lines(data: bytes) -> tuple[list[str], bytes]:
    """Return the whole lines as they were written, whatever has saved them since, and the rest."""
    whole, _, torn = as_utf8(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n").rpartition(b"\n")
    text = whole.decode(errors="replace")
    lines = [line.rstrip() for line in text.split("\n")]
    columns = re.search(r'(?im)^"?time_s"? ?([,;\t]).*', text)
    if columns and not (
        re.fullmatch(rf"{COUNTS}(,[\w%.~-]+)*", columns[0].rstrip())
        and lines[0][:-1] == SIGNATURE
        and lines[1].startswith("# protocol: ")
        and '\n"' not in text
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


def _parse_head(lines: list[str], name: str) -> JournalHead:
    first = next((i for i, line in enumerate(lines) if SIGNATURE in line), 0)
    version = lines[first].removeprefix(SIGNATURE).strip()
    if version.isdigit() and version not in map(str, range(1, NEWEST + 1)):
        raise InputError(
            f"{name}: this is journal format {version!r:.20}: upgrade pybayesrr to read it"
        )
    if len(lines) > 1 and not version.isdigit():
        raise InputError(f"{name}, line {first + 1}: the journal's header is damaged")
    header: dict[str, Any] = {}
    for number, line in enumerate(lines[first + 1 :], first + 2):
        key, _, value = line.removeprefix("# ").partition(": ")
        try:
            if layout := Layout.named_by(line):
                return JournalHead(int(version), header, layout, number)
            header |= {key: json.loads(value)} if line else {}
        except (ValueError, RecursionError):
            raise InputError(
                f"{name}, line {number}: the journal's header is damaged: {line!r:.60} is "
                f"neither a setting nor the columns {COUNTS}, alone and in that order"
            ) from None
    raise InputError(f"{name}: the journal ends within its header, so it holds no shots")
