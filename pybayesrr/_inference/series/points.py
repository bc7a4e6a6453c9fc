"""From labelled groups of rows to the points of a series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, one_line
from ..._data.record import Record, record_of, shots_of
from ..._data.rows import split_sites
from ..._data.shots import Sites
from ..evidence import Evidence, NoTrials, evidence_of
from ..groups import Groups, Listed
from ..likelihood import Likelihood
from ..sites import SiteGroups

# An array's record, to be split by site, or else a record or an error for each label.
Source = Record | Mapping[Any, Record | InputError]

_ONLY_AT_ZERO = (
    "its shots are all at t = 0, which serve only a shared baseline (shared_baseline=True, or "
    "--shared-baseline)"
)


class Heading(NamedTuple):
    """What a series goes by."""

    name: str
    unit: str = ""  # of its numbers, if the source gives one
    sites: Sites | None = None  # if it goes by the sites of an array

    def places_of(self, labels: Sequence[Any]) -> list[list[float]] | None:
        """Return the row and the column of some sites, if those are known."""
        if self.sites is None or self.sites.positions is None:
            return None
        places = dict(zip(map(str, self.sites.labels), self.sites.positions.tolist(), strict=True))
        return [places[str(label)] for label in labels]


class Points(NamedTuple):
    """The groups of a source, sorted by what they can be used for."""

    labels: tuple[Any, ...]
    unit: str  # that their numbers are written with
    groups: Groups  # one for each label
    references: list[Evidence]  # shots at t = 0 alone, which serve a shared baseline
    problems: dict[Any, str]  # why each of the others was left out
    empty: list[Any]  # those of them that hold no trials


def points_of(likelihood: Likelihood, source: Source, share: bool) -> Points:
    """Return the groups that can be used, and why each of the others cannot."""
    sites, records = None, source
    if isinstance(records, Record):
        sites, records = _as_sites(likelihood, records)
    evidences, references, problems, empty = {}, [], {}, []
    for label, record in records.items():
        try:
            if isinstance(record, InputError):
                raise InputError(str(record))
            evidence = evidence_of(likelihood, record)
        except InputError as error:
            problems[label] = one_line(error)
            empty += [label] if isinstance(error, NoTrials) else []
            continue
        if not evidence.was_released and share:
            references.append(evidence)
        elif not evidence.was_released:
            problems[label] = _ONLY_AT_ZERO
        elif "" in (label if isinstance(label, tuple) else [label]):
            problems[label] = "these rows have no label"
        else:
            evidences[label] = evidence
    if sites:
        assert sites.whole.shots.sites is not None
        names = sites.whole.shots.sites.labels
        labels, order, unit = _numbered([str(names[site]) for site in sites.chosen.tolist()])
        return Points(labels, unit, sites.take(order), references, problems, empty)
    labels, order, unit = _numbered([*evidences])
    each = [*evidences.values()]
    return Points(labels, unit, Listed([each[k] for k in order]), references, problems, empty)


def _as_sites(likelihood: Likelihood, array: Record) -> tuple[SiteGroups | None, dict[Any, Record]]:
    """Return those of an array's sites that can be fitted all at once, and the others' records."""
    shots, names = shots_of(array), list(map(str, array.sites or ()))
    try:
        whole = evidence_of(likelihood, array)
    except InputError:  # the sites that are at fault will say so themselves
        whole = None
    if whole is None or not whole.can_sum_sites or "" in names:
        return None, dict(zip(names, map(record_of, split_sites(shots)), strict=True))
    sites = SiteGroups(whole)
    rest = np.flatnonzero(~sites.were_released).tolist()
    others = {names[site]: record_of(shots.take_sites([site])) for site in rest}
    return sites.take(np.flatnonzero(sites.were_released)), others


def read_labels(texts: Sequence[object]) -> tuple[list[float], str]:
    """Return the number in each label, or NaN, and the unit that they are written with."""
    if all(isinstance(text, str) and text.isascii() and text.isdecimal() for text in texts):
        return [float(str(text)) for text in texts], ""  # as an array's thousands of sites are
    from ..._base.labels import encode

    found = encode(np.array(texts, object))
    return [found.numbers[code] for code in found.codes], found.unit


def _numbered(given: list[Any]) -> tuple[tuple[Any, ...], list[int], str]:
    """Return labels as ascending numbers, if each is one, with their order and their unit."""
    several = bool(given) and isinstance(given[0], tuple)
    texts = given if several else [(label,) for label in given]
    columns: list[Any] = []
    ranks: list[Any] = []
    unit = ""
    for column in zip(*texts, strict=True):
        numbers, unit = read_labels(column)
        if not all(map(math.isfinite, numbers)) or len(set(numbers)) < len(set(column)):
            first = {text: rank for rank, text in enumerate(dict.fromkeys(column))}
            columns.append(column)
            ranks.append([first[text] for text in column])
            unit = ""
            continue
        whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers)
        columns.append(tuple(map(int, numbers) if whole else numbers))
        ranks.append(numbers)
    labels = list(zip(*columns, strict=True)) if several or not given else columns[0]
    order = sorted(range(len(given)), key=list(zip(*ranks, strict=True)).__getitem__)
    return tuple(labels[k] for k in order), order, "" if several else unit
