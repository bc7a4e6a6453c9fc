"""A journal as a source for `fit`, under its own model or a corrected one."""

from typing import Any

from .._base.errors import InputError
from .._inference.model import Model, curve_of
from .._inference.model_json import model_to_json
from .._io.formats.journal import Journal, read_journal
from .._protocols.protocol import Protocol
from .._protocols.resume import restore
from .build import make_model
from .settings import Settings


def open_journal(path: str, settings: Settings) -> tuple[Model, Journal]:
    """Return the journal's model with the settings laid over it, and the journal."""
    journal = read_journal(path)
    return make_model(settings, _stored_model(journal, settings)), journal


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
