"""What `fit` is given: a file of data and the settings, or a journal with its own model."""

from __future__ import annotations

import argparse
import functools
import os
from typing import TYPE_CHECKING, NamedTuple

from .._base.errors import InputError
from .._base.files import is_journal_file
from .._batch.sandbox import read_safely
from .._data.record import Record
from .._inference.estimate import Estimate, estimate
from .._inference.loading import SingleAtom
from .._inference.model import Model
from .._io import read
from .build import make_model
from .data import read_options
from .settings import DATA, Settings, flags

if TYPE_CHECKING:
    from .._io.formats.journal import Journal


class Data(NamedTuple):
    """A record, and the journal if it is that of an array of tweezers."""

    name: str
    record: Record
    array: Journal | None = None

    def estimate(self, model: Model) -> Estimate:
        """Return the estimate under a model."""
        if self.array:
            from .journals import under

            return under(model, self.array).estimate()
        try:
            return estimate(model, self.record)
        except InputError as error:
            single = isinstance(model.loading, SingleAtom)
            several = single and bool((self.record.atoms > self.record.trials).any())
            hint = "; give --trials, or --poisson if a shot can load several atoms" * several
            raise InputError(f"{self.name}: {error}{hint}") from None


def open_model(args: argparse.Namespace, settings: Settings) -> tuple[Model, Journal | None]:
    """Return the model, and the journal if the file is one."""
    if not os.path.exists(args.file):  # or a mistyped journal would be said to need a trap
        raise InputError(f"{args.file}: there is no such file or folder")
    if not is_journal_file(args.file):
        return make_model(settings), None
    if needless := sorted(flags(args).keys() & DATA):
        raise InputError(f"{args.file} is a journal, to which --{needless[0]} does not apply")
    from .journals import open_journal  # only now, as it loads the protocols

    return open_journal(args.file, settings)


def open_data(path: str, settings: Settings, journal: Journal | None) -> Data:
    """Return all the rows as one record."""
    if journal:
        return Data(path, journal.record, journal if journal.sites else None)
    return Data(path, read_safely(functools.partial(read, **read_options(settings)), path))
