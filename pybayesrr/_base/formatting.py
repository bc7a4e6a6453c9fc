"""Values written for people, notebooks and JSON."""

import itertools
import math
from collections.abc import Iterable


def prefix_for(value: float) -> tuple[str, float]:
    """Return the prefix that suits a value, and its size."""
    for prefix, size in (("", 1.0), ("m", 1e-3), ("µ", 1e-6)):
        if abs(value) >= size or value == 0:
            return prefix, size
    return "n", 1e-9


def show(value: float, unit: str, digits: int = 5) -> str:
    """Write a value with a prefix, as in ``22 µs``."""
    prefix, size = prefix_for(value)
    return f"{float(f'{value / size:.{digits}g}'):g} {prefix}{unit}"


def decimals_for(error: float) -> int:
    """Return the decimal places that show two digits of an error."""
    return max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))


def show_with_error(value: float, error: float, unit: str = "", systematic: float = 0) -> str:
    """Write a value rounded to two digits of its error, as in ``40.3 ± 4.5 µK``."""
    prefix, size = prefix_for(value) if unit else ("", 1.0)
    value, error = value / size, error / size
    if math.isnan(error):
        return f"{value:.4g} {prefix}{unit}".rstrip()
    if not 0 < error < math.inf:
        return f"{value:.4g} ± {error:g} {prefix}{unit}".rstrip()
    decimals = decimals_for(error)
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    if systematic > 0:
        decimals = max(decimals, -math.floor(math.log10(systematic / size)))
        text += f" (stat) ± {systematic / size:.{decimals}f} (syst)"
    return f"{text} {prefix}{unit}".rstrip()


def json_number(value: float) -> float | None:
    """Return None for what JSON has no number for."""
    return value if math.isfinite(value) else None


def few(items: Iterable[str], most: int) -> str:
    """Join the first of some items."""
    first = list(itertools.islice(items, most + 1))
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")
