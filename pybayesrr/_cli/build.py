"""From settings to a model."""

from .._inference.config.arguments import as_floor as as_floor
from .._inference.config.arguments import model_arguments
from .._inference.model import Model
from .settings import Settings


def make_model(settings: Settings, stored: Model | None = None) -> Model:
    """Return the model of the settings. What they leave open comes from a journal's `stored`."""
    return Model(**model_arguments(settings, stored))
