"""The labels of rows, by which they are selected and grouped."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Ints, Mask
from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.quantities import measured
from ..columns.picks import Pick, no_column, search, unit_of
from ..tables.cells import GROUPED, as_text, fold, is_missing, physical, without_thousands
from ..tables.table import Table
from .rows import Rows

_NUMBER = r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?) ?([^\W\d_]*|%)"
# Other words for a missing number may be labels: Na is sodium, and "none" or "-" a setting.
_BLANK = r"[-+]?(nan|NaN|NAN)|NaT|<NA>|[nN]/[aA]|#N/A|#[A-Z/0]+[!?]"


class Labels(NamedTuple):
    """Each row's label, as a position in a list of the distinct ones. A missing label is ""."""

    codes: Ints
    texts: list[str]
    numbers: list[float]  # NaN for a label that is no number
    unit: str = ""
    name: str = ""
    pick: Pick | None = None
    axes: tuple[int, ...] = ()  # of the outcome, if the labels count along those


def clean(value: Any) -> str:
    """Return a label without what cannot be seen in it, or ``""`` if a program left it blank."""
    if value is None:
        return ""
    text = unicodedata.normalize("NFC", as_text(value))
    text = re.sub(r"[\u200b\u200e\u200f\u2060\ufeff\xad]|\x1b\[[0-9;]*m", "", text)
    text = re.sub("[\xa0\u2009\u202f]", " ", text).strip()
    return "" if re.fullmatch(_BLANK, text) else text


def _number(text: str, decimal: str = ".,") -> tuple[float, str, str]:
    """Return the number in a label, its unit, and the label as `float` would read its digits."""
    plain = re.sub("^[−–]", "-", unicodedata.normalize("NFKC", text))
    plain = without_thousands(re.sub(r"^([-+]?\d{1,3}) (?=\d{3}(?!\d))", r"\1", plain))
    if (grouped := re.match(GROUPED, plain)) and grouped[1] not in decimal:
        if not decimal:  # the file does not show whether 1,200 is more than a thousand
            return math.nan, "", text
        plain = plain.replace(grouped[1], "")
    found = re.fullmatch(_NUMBER, plain)
    if not found or (found[2] not in ("", "%") and (len(found[2]) < 2 and " " not in plain)):
        return math.nan, "", text
    if found[2] not in ("", "%") and not physical(found[2]):
        return math.nan, "", text
    return float(found[1].replace(",", ".")), found[2].replace("μ", "µ"), plain.replace(",", ".")


def encode(cells: NDArray[Any], decimal: str = ".") -> Labels:
    """Return the labels in cells. Those that are one number, however written, are one label."""
    raw: dict[Any, int] = {}
    if cells.dtype.kind in "biuf":
        distinct, inverse = np.unique(cells.ravel(), return_inverse=True)
        raw = dict(zip(map(as_text, distinct), range(len(distinct)), strict=True))
    else:
        texts = (cell if type(cell) is str else clean(cell) for cell in cells.ravel())
        inverse = np.fromiter((raw.setdefault(t, len(raw)) for t in texts), np.int64, cells.size)
    seen: dict[Any, int] = {}
    merged, labels, numbers, units = [], [], [], set()
    parsed = [_number(clean(cell), decimal) for cell in raw]
    others = [number for number, _, text in parsed if math.isfinite(number) or not is_missing(text)]
    are_numbers = bool(others) and all(map(math.isfinite, others))
    for number, unit, text in parsed:
        text = "" if are_numbers and math.isnan(number) else text
        key: Any = " ".join(text.split())
        if math.isfinite(number):
            # Sums such as 0.1 + 0.2 miss in the last digits, but long serial numbers are exact.
            is_serial = text.isdecimal() and number >= 1e12
            key = text.lstrip("0") if is_serial else (float(f"{number:.12g}"), unit)
            units.add(unit)
        if key not in seen:
            labels.append(text)
            numbers.append(number)
        merged.append(code := seen.setdefault(key, len(seen)))
        if len(labels[code]) > 15 and len(text) < len(labels[code]):
            labels[code], numbers[code] = text, number
    if len(units) > 1:
        numbers = [math.nan] * len(numbers)
    codes = np.array(merged, np.int64)[inverse].reshape(cells.shape)
    return Labels(codes, labels, numbers, units.pop() if len(units) == 1 else "")


def typed(labels: Labels) -> tuple[int | float | str, ...]:
    """Return the label of each code: numbers if all are. There are none if any repeats."""
    codes = labels.codes.tolist()
    if len(set(codes)) < len(codes):
        return ()
    numbers = [labels.numbers[code] for code in codes]
    if labels.unit or not all(map(math.isfinite, numbers)):
        return tuple(labels.texts[code] for code in codes)
    whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers)
    return tuple(map(int, numbers) if whole else numbers)


def labels_of(rows: Rows, wanted: Any) -> Labels:
    """Return the labels in a column, or else those along the axis that `wanted` names."""
    if (pick := search(rows.table, wanted)) is not None:
        return column_labels(rows, pick)
    axis = axis_of(rows, wanted)
    found = encode(np.arange(rows.shape[axis]))
    return found._replace(codes=rows.along(axis), name=str(wanted), axes=(axis,))


def column_labels(rows: Rows, pick: Pick) -> Labels:
    """Return the labels in a column."""
    table = rows.table
    found = encode(pick.take(table, [table.cells(c) for c in pick.columns])[0], table.decimal)
    garbled = (text for text in found.texts if re.search(r"[^\0-\x7f]{3}", text))
    if table.code_page and (text := next(garbled, None)):
        why = f"the file is not UTF-8, so its labels read as {text!r:.40}: save it as UTF-8"
        raise rows.error(why, pick)
    dims = pick.take(table, [np.broadcast_to(0, table.shape(c)) for c in pick.columns])[1]
    codes = rows.line_up(found.codes, dims, pick, len(found.texts))
    if codes.max() == len(found.texts):  # rows that a stopped run left without one
        blank = [*found.texts, ""].index("")
        codes = np.where(codes == len(found.texts), blank, codes)
        found = found._replace(texts=[*found.texts, ""], numbers=[*found.numbers, math.nan])
    unit, name = found.unit or unit_of(table, pick.column), table.names[pick.column]
    name = name if name and pick.part is None else pick.spelling
    return found._replace(codes=codes, unit=unit, name=name, pick=pick)


def axis_of(rows: Rows, wanted: Any) -> int:
    """Return the axis of the outcome that a user's word stands for."""
    if not isinstance(wanted, str) or not wanted:
        raise no_column(rows.table, wanted)
    if wanted in rows.dims:
        return rows.dims.index(wanted)
    if (axis := rows.axis_called(wanted)) is None:
        raise no_column(rows.table, wanted)
    return axis


def combined(each: Sequence[Labels]) -> Labels:
    """Return the labels of several columns, as tuples."""
    distinct, codes = np.unique([labels.codes for labels in each], axis=1, return_inverse=True)
    texts: Any = [
        tuple(labels.texts[code] for labels, code in zip(each, row, strict=True))
        for row in distinct.T.tolist()
    ]
    name = ", ".join(labels.name for labels in each)
    return Labels(codes.ravel(), texts, [math.nan] * len(texts), name=name)


def wanted_rows(
    table: Table,
    labels: Callable[[Any], Labels],
    where: Mapping[Any, Any],
    exclude: Mapping[Any, Any],
    rows: int,
) -> Mask:
    """Mark the rows that have all the values in `where`, and none of those in `exclude`."""
    wanted = np.ones(rows, bool)
    for word, values in where.items():
        wanted &= _having(table, labels(word), word, values)
    for word, values in exclude.items():
        wanted &= ~_having(table, labels(word), word, values)
    if not wanted.any():
        asked = f"has all of {dict(where)}" if where else "is left"
        raise table.error(f"no row {asked}" + (f" without {dict(exclude)}" if exclude else ""))
    return wanted


def _having(table: Table, labels: Labels, column: Any, values: Any) -> Mask:
    """Mark the rows that have a value, or one of several, among the labels of a column."""
    if isinstance(values, str) and not _matching(labels, values).any():
        values = values.split(",")  # as a list is typed on the command line
    several = isinstance(values, list | tuple | set | frozenset | range) or np.ndim(values) == 1
    wanted = np.zeros(len(labels.texts), bool)
    for value in values if several else [values]:
        if not (matches := _matching(labels, value)).any():
            held = few((repr(labels.texts[code][:30]) for code in np.unique(labels.codes)), 12)
            unit = f" ({labels.unit})" if labels.unit else ""
            raise table.error(f"no row has {column} = {value!r:.60}; there are {held}{unit}")
        wanted |= matches
    return wanted[labels.codes]


def _matching(labels: Labels, value: Any) -> NDArray[np.bool_]:
    if (found := measured(value, "a value in where")) and not np.ndim(found.values):
        converted = found.to(labels.unit) if labels.unit else None
        value = f"{found.values} {found.unit}" if converted is None else converted
    if isinstance(value, list | tuple | set | dict) or np.ndim(value):
        raise InputError(f"a column is matched with a value or a list of them, not {value!r:.60}")
    number, unit, text = _number(clean(value))
    if unit and unit != labels.unit:
        ours, theirs = physical(unit), physical(labels.unit)
        is_alike = ours and theirs and ours[0] == theirs[0]
        number = number * ours[1] / theirs[1] if is_alike and ours and theirs else math.nan
    same = np.array([label == text for label in labels.texts])
    numbers = np.array(labels.numbers)
    with np.errstate(all="ignore"):
        gaps = np.abs(numbers - number)
        # Single precision holds 7 digits. Of the values so near, only the nearest is meant.
        near = (gaps <= 2e-7 * abs(number)) & ((numbers % 1 != 0) | (gaps < 1e-3))
    if not same.any() and near.any():
        same = near & (gaps == gaps[near].min())
    if not same.any():
        truths = {"true": "1", "false": "0"}
        folded = [truths.get(fold(label), fold(label)) for label in labels.texts]
        same = np.array([label == truths.get(fold(text), fold(text)) for label in folded])
    return same
