"""What every source is turned into: named columns that can say where a value came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import islice

from .._base.checks import Floats
from .._base.errors import InputError

MAX_ROWS = 10**8


class Table(ABC):
    """Columns, which are converted only when asked for. Those without a name have ``""``."""

    def __init__(self, source: str, names: list[str], paths: list[str] | None = None) -> None:
        self.source = source
        self.names = names
        self.paths = paths or names  # the names in full, for sources that nest
        self.units: dict[int, str] = {}  # those that are stated elsewhere than in the name
        self.axes: list[int] = []  # the columns that the source says were scanned
        self.settings: set[int] = set()  # columns that need not describe their own row
        self.advice: dict[str, str] = {}  # the flags that a written record was stored with

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        """Return columns of one length, with NaN for a missing cell and inf for a bad one."""

    @abstractmethod
    def labels(self, column: int) -> list[str]:
        """Return a column as text, with a label for each row of `numbers`."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Say where a row is, as in ``line 7``."""

    @abstractmethod
    def fault(self, row: int, column: int) -> str:
        """Say what is wrong with a cell that `numbers` gave as inf."""

    def size(self, column: int) -> int:
        """Return how many values a column holds, or 0 where all hold as many."""
        return 0

    def title(self, column: int) -> str:
        """Return what a user calls a column: its name, or else its position."""
        return f"{self.paths[column][:80]!r}" if self.paths[column] else str(column)

    def listing(self, columns: Iterable[int] | None = None) -> str:
        """List some columns, or all."""
        return few(map(self.title, columns or range(len(self.names))), 20)

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        """Return an error that names the source, and the row and column if given."""
        where = [self.source]
        if row is not None:
            where.append(self.place(row))
        if column is not None:
            where.append(f"column {self.title(column)}")
        return InputError(f"{', '.join(where)}: {message}")


def few(items: Iterable[str], most: int) -> str:
    """Join the first of some items."""
    first = list(islice(items, most + 1))
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")
