"""A fit and all that is said of it. Its text, its JSON and its page are all made from this."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from .._base.blocks import Block, Doubts, as_text
from .._base.findings import Findings
from .._data.record import Record
from .._inference.model import Model
from .._inference.model_json import model_to_json
from .._io.report import columns_json
from .describe import describe_data, describe_model

if TYPE_CHECKING:
    from .._inference.estimate import Estimate
    from .._inference.series import Series
    from .._inference.series.line import Line
    from .._inference.surface.minimum import Minimum


class Asked(NamedTuple):
    """The series that is wanted, if any."""

    by: Any = None
    shared_baseline: bool = False
    line: bool = False
    minimum: bool = False


class Account(NamedTuple):
    """One estimate or a series, with its data and its blocks."""

    model: Model
    name: str  # of the source
    records: dict[Any, Record]  # by label, or under "" if the source was not split
    result: Estimate | Series
    summary: list[Block]
    comparisons: list[Block]
    findings: Findings
    beside: dict[str, Any]  # the result's own values, in JSON
    table: Block = ""  # of a series' points
    line: Line | None = None
    minimum: Minimum | None = None

    @property
    def first(self) -> Record:
        """The first record, whose columns and calibration are those of all."""
        return next(iter(self.records.values()))

    def given(self) -> dict[str, str]:
        """Return what was read and what was assumed."""
        return describe_data(self.name, *self.records.values()) | describe_model(self.model)

    def text(self) -> str:
        """Return the account for a terminal."""
        blocks = self.given(), self.table, *self.summary, *self.comparisons
        return as_text(*blocks, Doubts(self.findings))

    def to_dict(self) -> dict[str, Any]:
        """Return the account in SI units, ready for JSON."""
        model = model_to_json(self.model, self.first.times)
        given = {"columns": columns_json(self.first), "model": model}
        return self.result.to_dict() | self.beside | given
