"""Labels as people and programs write them, such as ``-20 MHz``, ``1,200`` or ``n/a``."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Ints
from .written import fold, physical

_MISSING = r"[-–—?]*|[-+]?nan|n/?a|<na>|nat|none|null|missing|#n/a|#[a-z/0]+[!?]"
_THOUSANDS = r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:(?:\1\d{3})*(?!\1)[.,]\d+|(?:\1\d{3})+)"
GROUPED = r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9e])"  # 1,234 is read two ways
_NUMBER = r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?) ?([^\W\d_]*|%)"
# Other words for a missing number may be labels: Na is sodium, and "none" or "-" a setting.
_BLANK = r"[-+]?(nan|NaN|NAN)|NaT|<NA>|[nN]/[aA]|#N/A|#[A-Z/0]+[!?]"
_WHOLE = r"[-+]?[0-9]+(\.0*)?"


class Encoded(NamedTuple):
    """Each cell's label, as a position in a list of the distinct ones. A missing label is ""."""

    codes: Ints
    texts: list[str]
    numbers: list[float]  # NaN for a label that is no number
    unit: str = ""


def as_text(value: Any) -> str:
    """Return the text of a cell that may hold anything."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and abs(float(value)) < 1e18
    ):
        value = int(value)
    return str(value).strip()


@lru_cache(2048)  # the files of an archive repeat their cells
def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it has no value."""
    return re.fullmatch(_MISSING, fold(cell)) is not None


def without_thousands(cell: str) -> str:
    """Remove what can only be a separator of thousands, as in 1'234, 1,234.5 and 1.234.567."""
    cell = re.sub(r"(?<=\d)[\xa0\u2009\u202f'’](?=\d{3}(?!\d))", "", cell)
    if len(cell) > 6 and (found := re.fullmatch(_THOUSANDS, cell.strip())):
        return cell.replace(found[1], "")
    return cell


def clean(value: Any) -> str:
    """Return a label without what cannot be seen in it, or ``""`` if a program left it blank."""
    if value is None:
        return ""
    text = unicodedata.normalize("NFC", as_text(value))
    text = re.sub(r"[\u200b\u200e\u200f\u2060\ufeff\xad]|\x1b\[[0-9;]*m", "", text)
    text = re.sub("[\xa0\u2009\u202f]", " ", text).strip()
    return "" if re.fullmatch(_BLANK, text) else text


def number_in(text: str, decimal: str = ".,") -> tuple[float, str, str]:
    """Return the number in a label, its unit, and the label as `float` would read its digits."""
    plain = re.sub("^[−–]", "-", unicodedata.normalize("NFKC", text))
    plain = without_thousands(re.sub(r"^([-+]?\d{1,3}) (?=\d{3}(?!\d))", r"\1", plain))
    if (grouped := re.match(GROUPED, plain)) and grouped[1] not in decimal:
        if not decimal:  # the file does not show whether 1,200 is more than a thousand
            return math.nan, "", text
        plain = plain.replace(grouped[1], "")
    found = re.fullmatch(_NUMBER, plain)
    if not found or (found[2] not in ("", "%") and (len(found[2]) < 2 and " " not in plain)):
        return math.nan, "", text
    if found[2] not in ("", "%") and not physical(found[2]):
        return math.nan, "", text
    return float(found[1].replace(",", ".")), found[2].replace("μ", "µ"), plain.replace(",", ".")


def encode(cells: NDArray[Any], decimal: str = ".", *, names: bool = False) -> Encoded:
    """Return the labels in cells. Those that are one number, however written, are one label.

    That holds only for plain whole numbers if they are `names`: the site 1.10 is not the site 1.1.
    """
    raw: dict[Any, int] = {}
    if cells.dtype.kind in "biuf":
        distinct, inverse = np.unique(cells.ravel(), return_inverse=True)
        raw = dict(zip(map(as_text, distinct), range(len(distinct)), strict=True))
    else:
        texts = (cell if type(cell) is str else clean(cell) for cell in cells.ravel())
        inverse = np.fromiter((raw.setdefault(t, len(raw)) for t in texts), np.int64, cells.size)
    seen: dict[Any, int] = {}
    merged, labels, numbers, units = [], [], [], set()
    parsed = [number_in(clean(cell), decimal) for cell in raw]
    others = [number for number, _, text in parsed if math.isfinite(number) or not is_missing(text)]
    are_numbers = bool(others) and all(map(math.isfinite, others))
    for number, unit, text in parsed:
        text = "" if are_numbers and math.isnan(number) else text
        key: Any = " ".join(text.split())
        if math.isfinite(number):
            # Sums such as 0.1 + 0.2 miss in the last digits, but long serial numbers are exact.
            is_serial = text.isdecimal() and number >= 1e12
            if is_serial:
                key = text.lstrip("0")
            elif not names or re.fullmatch(_WHOLE, text):
                key = float(f"{number:.12g}"), unit
            units.add(unit)
        if key not in seen:
            labels.append(text)
            numbers.append(number)
        merged.append(code := seen.setdefault(key, len(seen)))
        if len(labels[code]) > 15 and len(text) < len(labels[code]):
            labels[code], numbers[code] = text, number
    if len(units) > 1:
        numbers = [math.nan] * len(numbers)
    codes = np.array(merged, np.int64)[inverse].reshape(cells.shape)
    return Encoded(codes, labels, numbers, units.pop() if len(units) == 1 else "")


def label_values(labels: Encoded) -> tuple[int | float | str, ...]:
    """Return the label of each code: numbers if all are. There are none if any repeats."""
    codes = labels.codes.tolist()
    if len(set(codes)) < len(codes):
        return ()
    numbers = [labels.numbers[code] for code in codes]
    if labels.unit or not all(map(math.isfinite, numbers)) or len(set(numbers)) < len(numbers):
        return tuple(labels.texts[code] for code in codes)
    whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers)
    return tuple(map(int, numbers) if whole else numbers)
