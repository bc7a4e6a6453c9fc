"""The rows of a source, split by their labels."""

import unicodedata

import numpy as np

from ..._base.errors import InputError
from ..._base.formatting import few
from ..._base.frozen import altered
from ..._data.record import Record, record_of, shots_of
from ..tables.table import Table
from .labels import encode
from .scan import Request, Scan
from .sheets import choose_table, sheets_with_scans


class Groups(dict[str, Record | InputError]):
    """A record for each label, in order of first appearance, or the error of its rows."""

    name = ""  # of the column of labels
    unit = ""  # of their numbers, if the source gives one


def split(table: Table, request: Request, by: str | int, unlabelled: bool) -> Groups:
    """Return the groups of a table. Rows without a label are an error, unless `unlabelled`."""
    if by == "sheet" and table.sheets and "sheet" not in table.names:
        return _by_sheet(table, request)
    scan = Scan(*choose_table(table, request), by)
    labels = scan.labels
    assert labels is not None
    codes, firsts, sizes = np.unique(labels.codes, return_index=True, return_counts=True)
    members = np.split(np.argsort(labels.codes, kind="stable"), np.cumsum(sizes)[:-1])
    records = scan.records(members)
    groups = Groups()
    for k in np.argsort(firsts).tolist():
        text = labels.texts[codes[k]]
        groups[text] = records[k]
        if not text and not unlabelled:
            column = labels.pick or scan.rows.outcome
            groups[text] = scan.rows.error("the row has no label", column, int(firsts[k]))
    _flag_twins(groups)
    groups.name, groups.unit = labels.name, labels.unit
    return groups


def _flag_twins(groups: Groups) -> None:
    """Flag labels that may be one label typed in two ways. They may not be, so they stay apart."""
    spellings: dict[str, list[str]] = {}
    for text in groups:
        plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        spellings.setdefault(plain, []).append(text)
    for twins in (texts for texts in spellings.values() if len(texts) > 1):
        advice = (
            f"The labels {few(map(repr, twins), 5)} differ only in how they are typed, and were "
            "kept apart: if they mean the same, spell them alike."
        )
        for text in twins:
            if isinstance(record := groups[text], Record):
                shots = shots_of(record)
                flagged = altered(shots, advice={**shots.advice, "similar-labels": advice})
                groups[text] = record_of(flagged)


def _by_sheet(table: Table, request: Request) -> Groups:
    groups = Groups()
    for name, sheet in sheets_with_scans(table, request).items():
        try:
            groups[name] = Scan(sheet, request).record()
        except InputError as error:
            groups[name] = error.with_traceback(None)
    labels = encode(np.array(list(groups), object))
    groups.name, groups.unit = "sheet", labels.unit
    return groups
