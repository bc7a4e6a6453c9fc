"""The rows of a source, split by their labels."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.findings import Finding, by_flag
from ..._base.labels import encode
from ..._data.record import Record, record_of, shots_of
from ..._data.rows import split_sites
from ..._data.shots import Sites
from ..columns.picks import search
from ..request import Request
from ..tables.table import Table
from .scan import Scan
from .sheets import choose_table, sheets_with_scans


class Groups(dict[Any, Record | InputError]):
    """A record for each label, in order of first appearance, or the error of its rows.

    A label is text or, by several columns, a tuple of texts.
    """

    name = ""  # of the column of labels
    unit = ""  # of their numbers, if the source gives one
    sites: Sites | None = None  # if the groups are the sites of an array
    whole: Record | None = None  # that array, in place of its groups, for a caller who can split it


def split(table: Table, request: Request, by: Any, unlabelled: bool, whole: bool = False) -> Groups:
    """Return the groups of a table. Rows without a label are an error, unless `unlabelled`."""
    words = words_of(table, by)
    if "sheet" in words and table.sheets and "sheet" not in table.names:
        return _by_sheet(table, request, words, unlabelled)
    scan, groups = Scan(*choose_table(table, request), words), Groups()
    if scan.selection.by_sites and (sites := scan.sites):
        groups.sites = sites.sites
        is_plain = not sites.pick or not _twins(sites.sites.labels)
        if (whole or not sites.pick) and is_plain and (array := scan.array(whole)):
            groups.name = table.names[sites.pick.column] if sites.pick else "site"
            if whole:
                groups.whole = array
            else:
                each = map(record_of, split_sites(shots_of(array)))
                groups.update(zip(map(str, array.sites or ()), each, strict=True))
            return groups
    labels = scan.selection.labels()
    codes, firsts, sizes = np.unique(labels.codes, return_index=True, return_counts=True)
    members = np.split(np.argsort(labels.codes, kind="stable"), np.cumsum(sizes)[:-1])
    records = scan.records(members)
    for k in np.argsort(firsts).tolist():
        text = labels.texts[codes[k]]
        groups[text] = records[k]
        if "" in (text if len(words) > 1 else [text]) and not unlabelled:
            column = labels.pick or scan.rows.outcome
            groups[text] = scan.rows.error("the row has no label", column, int(firsts[k]))
    _flag_twins(groups)
    groups.name, groups.unit = labels.name, labels.unit
    return groups


def words_of(table: Table, by: Any) -> list[Any]:
    """Return the columns to go by. On the command line, commas part them."""
    if isinstance(by, str) and "," in by and not search(table, by):
        by = [word.strip() for word in re.split(r",(?![^\[]*\])", by)]
    words = list(by) if isinstance(by, list | tuple) else [by]
    if not words or len(set(map(str, words))) < len(words):
        raise InputError(f"by names one column, or several different ones, not {by!r:.60}")
    return words


def _twins(labels: Iterable[Any]) -> list[list[Any]]:
    """Return the labels that may be one label typed in several ways."""
    spellings: dict[str, list[Any]] = {}
    for text in labels:
        plain = unicodedata.normalize("NFKC", str(text)).casefold().rstrip(".")
        spellings.setdefault(plain, []).append(text)
    return [texts for texts in spellings.values() if len(texts) > 1]


def _flag_twins(groups: Groups) -> None:
    """Flag such labels. They may well mean different things, so they stay apart."""
    for twins in _twins(groups):
        found = by_flag(Finding("similar-labels", labels=tuple(twins)))
        for text in twins:
            if isinstance(record := groups[text], Record):
                shots = shots_of(record)
                groups[text] = record_of(shots.replace(advice={**shots.advice, **found}))


def _by_sheet(table: Table, request: Request, words: list[Any], unlabelled: bool) -> Groups:
    groups, at = Groups(), words.index("sheet")
    others = words[:at] + words[at + 1 :]
    for name, (sheet, own) in sheets_with_scans(table, request).items():
        if others:
            for label, group in split(sheet, own, others, unlabelled).items():
                labels = label if isinstance(label, tuple) else (label,)
                groups[(*labels[:at], name, *labels[at:])] = group
            continue
        try:
            groups[name] = Scan(sheet, own).record()
        except InputError as error:
            groups[name] = error.with_traceback(None)
    groups.name = ", ".join(map(str, words))
    groups.unit = "" if others else encode(np.array(list(groups), object)).unit
    return groups
