"""What `fit` is given: a file of data and the settings, or a journal with its own model."""

import argparse
import functools
import os
from typing import Any, NamedTuple

from .._base.errors import InputError
from .._base.files import is_journal_file
from .._batch.sandbox import read_safely
from .._data.record import Record
from .._inference.estimate import Estimate, estimate
from .._inference.loading import SingleAtom
from .._inference.model import Model, curve_of
from .._inference.stored import model_to_json
from .._io import read
from .._io.formats.journal import Journal, read_journal
from .._protocols.protocol import Protocol
from .._protocols.resume import restore
from .build import make_model
from .data import read_options
from .settings import DATA, Settings, flags


class Data(NamedTuple):
    """A record, and the journal if it is that of an array of tweezers."""

    name: str
    record: Record
    array: Journal | None = None

    def estimate(self, model: Model) -> Estimate:
        """Return the estimate under a model."""
        if self.array:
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
    journal = read_journal(args.file)
    return make_model(settings, _stored_model(journal, settings)), journal


def open_data(path: str, settings: Settings, journal: Journal | None) -> Data:
    """Return all the rows as one record."""
    if journal:
        return Data(path, journal.record, journal if journal.sites else None)
    return Data(path, read_safely(functools.partial(read, **read_options(settings)), path))


def under(model: Model, array: Journal) -> Protocol:
    """Return an array's run as if it had been made with this model."""
    defaults: dict[str, Any] = {"floor": 0, "time_offset": 0}  # which a model's JSON leaves out
    header = array.header | defaults | model_to_json(model, array.record.times)
    if "depths" in header:  # a corrected depth corrects every site's
        scale = curve_of(model).tweezer.depth / array.header["trap"]["depth"]
        header["depths"] = [depth * scale for depth in header["depths"]]
    return restore(array._replace(header=header))


def _stored_model(journal: Journal, settings: Settings) -> Model:
    physics = journal.header.get("recapture")
    if isinstance(physics, dict) and physics.get("kind") == "function":
        if "recapture" not in settings or not journal.header.get("trap"):
            raise InputError(
                f"{journal.name}: the run used a recapture function of its own: open it from "
                "Python or, if it has a trap, choose a built-in model with --recapture"
            )
        journal = journal._replace(header=journal.header | {"recapture": "analytic"})
    return restore(journal).model
