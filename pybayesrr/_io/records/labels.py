"""The labels of rows, by which they are selected and grouped."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Ints, Mask
from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.labels import clean, encode, number_in
from ..._base.quantities import measured
from ..._base.written import fold, physical
from ..columns.picks import Pick, no_column, search, unit_of
from ..tables.names import is_site
from ..tables.table import Table
from .rows import Rows


class Labels(NamedTuple):
    """Each row's label, as in `Encoded`, and where the labels are from."""

    codes: Ints
    texts: list[str]
    numbers: list[float]  # NaN for a label that is no number
    unit: str = ""
    name: str = ""
    pick: Pick | None = None
    axes: tuple[int, ...] = ()  # of the outcome, if the labels count along those


def labels_of(rows: Rows, wanted: Any) -> Labels:
    """Return the labels in a column, or else those along the axis that `wanted` names."""
    if (pick := search(rows.table, wanted)) is not None:
        return column_labels(rows, pick)
    axis = axis_of(rows, wanted)
    found = Labels(*encode(np.arange(rows.shape[axis])))
    return found._replace(codes=rows.along(axis), name=str(wanted), axes=(axis,))


def column_labels(rows: Rows, pick: Pick) -> Labels:
    """Return the labels in a column."""
    table = rows.table
    cells = pick.take(table, [table.cells(c) for c in pick.columns])[0]
    found = Labels(*encode(cells, table.decimal, names=is_site(table.names[pick.column])))
    garbled = (text for text in found.texts if re.search(r"[^\0-\x7f]{3}", text))
    if table.code_page and (text := next(garbled, None)):
        why = f"the file is not UTF-8, so its labels read as {text!r:.40}: save it as UTF-8"
        raise rows.error(why, pick)
    codes = rows.line_up(found.codes, pick.dims(table), pick, len(found.texts))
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
    number, unit, text = number_in(clean(value))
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
