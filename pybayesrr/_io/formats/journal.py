"""The journal's file: a header of JSON values in comments, and then a line for each result.

A line counts once its newline is written. Version 2 adds photon counts, their calibration, and
further keys in the header. A journal has the oldest version that can hold it.
"""

from __future__ import annotations

import csv
import json
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Floats, Ints
from ..._base.errors import InputError, reading
from ..._base.files import SIGNATURE, as_utf8
from ..._base.files import is_journal as is_journal
from ..._data.record import Record, checked_record
from ..._imaging.calibration import PhotonCalibration, calibration_from_json, calibration_to_json

_FIRST_KEYS = {"protocol", "trap", "loading", "prior", "recapture", "times", "sites", "depths"}
_FIRST_KEYS |= {"sync"}  # all that a reader of version 1 heeds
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
_PHOTONS = f"(?:-?{_REAL}|nan)"


class Journal(NamedTuple):
    """What a journal holds. An array's record sums its sites, and has no photon counts."""

    name: str
    header: dict[str, Any]
    record: Record
    sites: list[Ints]  # for an array, each row's atoms and trials as (2, sites)
    site_photons: list[tuple[Floats | None, Floats | None]]  # and its images, after and before
    calibration: PhotonCalibration | None  # if any row has photon counts
    data: bytes  # the file as it was read
    torn: bytes  # what follows the last newline


def format_header(header: Mapping[str, Any], calibration: PhotonCalibration | None = None) -> str:
    """Return the lines before the first row. With a calibration, rows have photon counts."""
    values = {key: value for key, value in header.items() if key != "calibration"}
    if calibration is not None:
        values["calibration"] = calibration_to_json(calibration)
    lines = [f"# {key}: {json.dumps(value)}" for key, value in values.items()]
    columns = _COLUMNS["sites" in values or "depths" in values, calibration is not None]
    return "\n".join([SIGNATURE + ("1" if values.keys() <= _FIRST_KEYS else "2"), *lines, columns])


def format_row(
    time: float, atoms: int, trials: int, sites: Ints | None, images: Iterable[Any]
) -> str:
    """Return a row. Each of the `images` is a count, a count for each site, or None."""
    row = f"{time!r},{atoms},{trials}"
    if sites is not None:
        row += "".join("," + " ".join(map(str, column)) for column in sites.tolist())
    for image in images:
        counts = () if image is None else np.asarray(image, float).ravel().tolist()
        row += "," + " ".join(repr(count).removesuffix(".0") for count in counts)
    return row


def format_flag(name: str, advice: str) -> str:
    """Return the line that keeps a flag."""
    return f"#flag {name}: {' '.join(advice.split())}"


def with_photons(data: bytes, calibration: PhotonCalibration) -> bytes:
    """Return a journal that has no photon counts yet, with their columns and this calibration."""
    lines, _ = _lines(data)
    header, start = _parse_header(lines, "the journal")
    commas = (head := format_header(header, calibration)).rpartition("\n")[2].count(",")
    rest = (line + "," * (commas - line.count(",")) * line[:1].isdigit() for line in lines[start:])
    return "\n".join([head, *rest, ""]).encode()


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

    rows, advice = [], {}
    for number, line in enumerate(lines[start:], start + 1):
        if is_row(line):
            rows.append(line)
        elif flag := re.fullmatch(r"#flag (\S+): (.*)", line):
            advice[flag[1]] = flag[2]
        elif not line.startswith("#") and (row := _tidy(line)):
            if not is_row(row):
                raise InputError(f"{name}, line {number}: {line!r:.60} is not a row of {columns}")
            rows.append(row)
    if torn.strip():
        advice["torn-line"] = (
            f"The journal's last line, {torn.decode(errors='replace')!r:.60}, was cut short and is "
            "left out: its shot had not been acknowledged, so take it again."
        )
    try:
        sites = [_parse_sites(row) for row in rows] if has_sites else []
        first = 5 if has_sites else 3
        images = [_image_cells(row, first) for row in rows] if has_photons else []
        calibration = None
        if any(after or before for after, before in images):
            calibration = calibration_from_json(header.get("calibration"))
        site_photons = [
            _parse_images(cells, counts.shape[1])
            for cells, counts in zip(images or [("", "")] * len(sites), sites, strict=False)
        ]
        record = _parse_rows(rows, advice, images, None if has_sites else calibration)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Journal(name, header, record, sites, site_photons, calibration, data, torn)


def _row_pattern(has_sites: bool, has_photons: bool) -> re.Pattern[str]:
    whole, photons = (f"{one}(?: {one})*" if has_sites else one for one in (_WHOLE, _PHOTONS))
    cells = f",{whole},{whole}" * has_sites + f"(?:,(?:{photons})?){{0,2}}" * has_photons
    return re.compile(f"{_REAL},{_WHOLE},{_WHOLE}{cells}", re.ASCII)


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
        lines = [_from_cells(line, columns[1]) for line in lines]
    return lines, torn


def _from_cells(line: str, separator: str) -> str:
    """Undo a spreadsheet's quotes, separators, decimal commas and empty cells."""
    if separator == "," or separator in line or line.startswith('"'):
        try:
            cells = next(csv.reader([line], delimiter=separator), [])
        except csv.Error:
            return line
        if separator != ",":
            cells = [re.sub(r"^( ?-?\d+),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", c) for c in cells]
        line = ",".join(cells)
    return line.rstrip(",; \t")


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
    if version.isdigit() and version not in ("1", "2"):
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


def _parse_rows(
    rows: list[str],
    advice: dict[str, str],
    images: list[tuple[str, str]],
    calibration: PhotonCalibration | None,
) -> Record:
    if not rows:
        return checked_record(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), advice)
    photons: dict[str, Any] = {}
    if calibration is not None:
        after, before = np.array([[float(cell or "nan") for cell in pair] for pair in images]).T
        photons = {"photons": after, "calibration": calibration}
        photons |= {} if np.isnan(before).all() else {"photons_before": before}
    record = Record(*np.loadtxt(rows, delimiter=",", usecols=(0, 1, 2), ndmin=2).T, **photons)
    return checked_record(record.times, record.atoms, record.trials, advice, **photons)


def _parse_sites(row: str) -> Ints:
    _, atoms, trials, *columns = row.split(",")
    sites = [[int(count) for count in column.split()] for column in columns[:2]]
    if len(sites[0]) != len(sites[1]) or [sum(s) for s in sites] != [int(atoms), int(trials)]:
        raise InputError(f"the sites of the row {row!r:.60} do not add up to its totals")
    return np.array(sites, np.int64)


def _image_cells(row: str, first: int) -> tuple[str, str]:
    after, before = (row + ",,").split(",")[first : first + 2]
    return after, before


def _parse_images(cells: tuple[str, str], sites: int) -> tuple[Floats | None, Floats | None]:
    after, before = (np.array(cell.split(), float) if cell else None for cell in cells)
    for cell, image in zip(cells, (after, before), strict=True):
        if image is not None and (after is None or len(image) != sites or np.isinf(image).any()):
            raise InputError(f"{cell!r:.60} is not a photon count for each site")
    return after, before
