"""What every source is turned into: named columns that can say where a value came from."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import NDArray

from ..._base.checks import Floats, Ints, Mask
from ..._base.errors import InputError
from ..._base.findings import Finding, Findings
from ..._base.formatting import few

if TYPE_CHECKING:
    from ..._data.shots import Shots
    from ..._imaging.readout import Readout
    from .lazy import LazyArray

MAX_ROWS = 10**8
_LONGEST_TITLE = 80  # characters


class Table(ABC):
    """Columns, which are converted only when asked for. Those without a name have ``""``.

    A column is an array of any shape, and its elements are counted in C order.
    """

    flat = False  # whether all columns are vectors of one length
    decimal = "."  # the mark in numbers that are text, or "" if the source does not show it
    code_page = False  # whether the encoding of its text had to be guessed

    def __init__(self, source: str, names: list[str], paths: list[str] | None = None) -> None:
        self.source = source
        self.names = names
        self.paths = paths or names  # the names in full, for sources that nest
        self.units: dict[int, str] = {}  # those that are stated elsewhere than in the name
        self.notes: dict[int, str] = {}  # units that are displayed, but may not be those stored
        self.dims: dict[int, tuple[str, ...]] = {}  # the names of a column's first axes
        self.axis_order: dict[int, Literal["matlab"]] = {}  # where shots are likely to come last
        self.axes: list[int] = []  # the columns that the source says were scanned
        self.settings: set[int] = set()  # columns that need not describe their own row
        self.matrix = ""  # the name of the one array that these are the columns of
        self.unread: list[str] = []  # what the source holds in a form that cannot be read
        self.appended = False  # whether a run that stops leaves columns of unequal length
        self.advice: Findings = {}  # the flags that the source itself raises
        self.borrowed = False  # whether its arrays are the caller's, who may change them
        self.stored = False  # whether pybayesrr wrote it, so that it needs no second look
        self.readout: Readout | None = None  # the calibrations that it was stored with
        self.shots: Shots | None = None  # what it was made from, with a row for each cell
        self.sheets: dict[str, Table] = {}  # the visible tables of a workbook
        self.hidden: dict[str, Table] = {}  # those that are read only by name
        self.files: Ints | None = None  # in a list of files, that of each entry of the first axis
        self.positions: Floats | None = None  # of the sites, if it has the counts of frames
        self.spent: set[int] = set()  # the columns of those frames
        self.labels = 0  # how many of the last columns were added, as from the files' names

    @abstractmethod
    def shape(self, column: int) -> tuple[int, ...]:
        """Return the shape of a column, if possible without loading it."""

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        """Return columns as numbers, with NaN for a missing cell and inf for a bad one."""

    @abstractmethod
    def cells(self, column: int, elements: Ints | None = None) -> NDArray[Any]:
        """Return a column as it is held, in numbers or text; or only some of its elements."""

    @abstractmethod
    def place(self, column: int, element: int) -> str:
        """Say where an element is, as in ``line 7``."""

    @abstractmethod
    def fault(self, column: int, element: int) -> str:
        """Say what is wrong with a cell that `numbers` gave as inf."""

    def sliceable(self, column: int) -> LazyArray:
        """Return a column of any size, to be read in parts while the source is open."""
        from .lazy import as_lazy

        return as_lazy(self.numbers([column])[0])

    def detach(self, reopen: Callable[[], Table]) -> None:  # noqa: B027 (text is all in memory)
        """Prepare for the source to be closed. `reopen` gives this table anew."""

    def gaps(self, column: int) -> Mask | None:
        """Mark the elements that only fill out lists of unequal length."""
        return None

    def flag(self, finding: Finding) -> None:
        """Add a finding to the source's own, beside any other of its flag."""
        self.advice = self.advice | {
            finding.flag: finding.along_with(self.advice.get(finding.flag))
        }

    def size(self, column: int) -> int:
        """Return how many values a column holds, or 0 where all hold as many."""
        return 0 if self.flat else math.prod(self.shape(column))

    def spelling(self, column: int) -> str:
        """Return what a user types for a column: its name, or else its position."""
        is_parameter = column in self.axes and self.names.count(self.names[column]) == 1
        return self.names[column] if is_parameter else self.paths[column] or str(column)

    def title(self, column: int) -> str:
        """Return what a message calls a column."""
        path = self.paths[column]
        if len(path) <= _LONGEST_TITLE:
            return repr(path) if path else str(column)
        # Nested names differ mostly at their ends, and the position tells the rest apart.
        return f"{column} ({'...' + path[-_LONGEST_TITLE:]!r})"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        """List some columns, or all. Settings come last."""
        columns = columns or sorted(range(len(self.names)), key=lambda c: self.size(c) == 1)
        return few(map(self.title, columns), 20)

    def error(self, message: str, column: int | None = None) -> InputError:
        """Return an error that names the source, and the column if given."""
        where = "" if column is None else f", column {self.title(column)}"
        return InputError(f"{self.source}{where}: {message}")
