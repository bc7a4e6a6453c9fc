"""The rows that `where` and `exclude` leave, and the labels that they are grouped by."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..columns.picks import search
from .labels import Labels, axis_of, combined, labels_of, wanted_rows
from .rows import Rows
from .site_axes import SiteAxes


class Selection:
    """Forgets the rows that are not wanted. A user's word is a column, an axis, or "site"."""

    def __init__(
        self,
        rows: Rows,
        sites: SiteAxes | None,
        where: Mapping[Any, Any],
        exclude: Mapping[Any, Any],
        by: Sequence[Any],
    ) -> None:
        self._rows, self._sites, self._by = rows, sites, by
        self.split_axes: set[int] = set()  # of the outcome, along which nothing is pooled
        if where or exclude:
            labels = functools.cache(self._labels)
            wanted = wanted_rows(rows.table, labels, where, exclude, len(rows))
            for word in where:
                if np.ptp(labels(word).codes[wanted]) == 0:
                    self.split_axes.update(self.axes_of(word))
            rows.keep(wanted)
        for word in by:
            self.split_axes.update(self.axes_of(word))

    @property
    def by_sites(self) -> bool:
        """Whether the groups are the sites."""
        return len(self._by) == 1 and self._means_sites(self._by[0])

    @property
    def by_columns(self) -> set[int]:
        """The columns that the groups go by."""
        picks = (search(self._rows.table, word) for word in self._by)
        return {column for pick in picks if pick for column in pick.columns}

    def labels(self) -> Labels:
        """Return the label of each row's group."""
        each = [self._labels(word) for word in self._by]
        return each[0] if len(each) == 1 else combined(each)

    def axes_of(self, word: Any) -> tuple[int, ...]:
        """Return the axes of the outcome that a word stands for."""
        if self._sites and self._means_sites(word):
            return self._sites.axes
        return () if search(self._rows.table, word) else (axis_of(self._rows, word),)

    def _means_sites(self, word: Any) -> bool:
        if self._sites is None:
            return False
        table = self._rows.table
        pick = None if table.shots else search(table, word)
        return word == "site" if pick is None else pick == self._sites.pick

    def _labels(self, word: Any) -> Labels:
        if self._sites and word == "site" and not search(self._rows.table, word):
            return self._sites.labels(self._rows)
        return labels_of(self._rows, word)
