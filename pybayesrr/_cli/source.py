"""What `fit` is given: a file of data and the settings, or a journal with its own model."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._base.files import is_journal_file
from .._inference.model import Model
from .build import make_model
from .settings import DATA, SERIES, Settings, flags, gather

if TYPE_CHECKING:
    from .._io.formats.journal import Journal

_CHOOSE_ROWS = {"where", "exclude"}


def open_model(args: argparse.Namespace) -> tuple[Model, Settings]:
    """Return the model, and the settings that apply to the file."""
    settings = gather(args)
    if not isinstance(args.source, str) or not is_journal_file(args.source):
        return make_model(settings), settings
    if needless := sorted(flags(args).keys() & (DATA - _CHOOSE_ROWS)):
        raise InputError(f"{args.file} is a journal, to which --{needless[0]} does not apply")
    from .._io.formats.journal import read_journal

    journal = read_journal(args.file)
    # What a configuration says of its tables is not about journals, unless it names their columns.
    names = {*journal.shots.labels, *(["site"] if journal.shots.sites else [])}
    ignored = {*DATA} if _splits(settings.get("by"), names | {"site"}) else {*DATA, *SERIES}
    settings = {key: value for key, value in settings.items() if key not in ignored} | flags(args)
    if settings.get("by", "") != "" and not _splits(settings["by"], names):
        raise InputError(
            f"{journal.name} is a journal: only an array's is split, by --by site, or one with "
            f"labels by those, and it has {', '.join(journal.shots.labels) or 'none'}"
        )
    return make_model(settings, _stored_model(journal, settings)), settings


def _splits(by: Any, names: set[str]) -> bool:
    return set(by if isinstance(by, list | tuple) else [by]) <= names


def _stored_model(journal: Journal, settings: Settings) -> Model:
    from .._protocols.resume import restore  # only now, as it loads the protocols

    header: dict[str, Any] = journal.header
    physics = header.get("recapture")
    if isinstance(physics, dict) and physics.get("kind") == "function":
        if "recapture" not in settings or not header.get("trap"):
            raise InputError(
                f"{journal.name}: the run used a recapture function of its own: open it from "
                "Python or, if it has a trap, choose a built-in model with --recapture"
            )
        header = header | {"recapture": "analytic"}
    return restore(journal._replace(header=header, shots=journal.shots.take(slice(0)))).model
