"""Colours and sizes, which all come from the user's Matplotlib style."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.errors import optional

GREY = "0.55"  # shows on white and on black
SHADE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
LETTER = 0.62  # its usual width, as a share of the font's size
_LEGIBLE = 5.0  # points: the smallest type that journals take


def setting(name: str) -> Any:
    """Return one of Matplotlib's rcParams."""
    return optional("matplotlib", "plot").rcParams[name]


def thin(share: float = 0.5) -> dict[str, Any]:
    """Return the options for lines and markers of a share of the usual size."""
    return {key: share * setting(f"lines.{key}") for key in ("linewidth", "markersize")}


def small_font(wanted: float) -> float:
    """Return the size nearest to this one that is legible, and smaller than the axes' labels."""
    return max(min(wanted, 0.85 * float(setting("font.size"))), _LEGIBLE)


def lightness(colours: Any) -> Any:
    """Return how light each colour looks, from 0 to 1."""
    from matplotlib.colors import to_rgba_array

    return np.dot(to_rgba_array(colours), (0.3, 0.59, 0.11, 0))


def plain(text: object) -> str:
    """Return a user's text in the form in which Matplotlib draws it as it is."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    shown = shown.replace("$", r"\$") if setting("text.parse_math") else shown
    return " " * shown.startswith("_") + shown  # or a legend would leave it out
