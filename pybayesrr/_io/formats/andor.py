"""What Andor's cameras save: .sif, which is refused, and frames exported as text."""

import re

import numpy as np

from ..._base.errors import InputError
from ..tables.arrays import ArrayTable
from ..tables.lazy import as_lazy
from .delimited import TextTable
from .file import File
from .stacks import frame_table
from .text import to_utf8

SIF = b"Andor Technology Multi-Channel File"
# A row's number and its pixels. The camera's settings may stand above the rows or below.
_ROW = re.compile(rb"^ *\d+[,;\t ][-+\d.,;eE\t ]*$", re.MULTILINE)
_NARROWEST = 8  # pixels. Fewer are more likely a table's columns.


def table(file: File) -> ArrayTable | None:
    """Return the frames in an .asc file, each of which numbers its rows in a first column."""
    if file.opening.startswith(SIF):
        raise InputError(
            f"{file.name}: Andor's .sif cannot be read: export it from Solis as 16-bit or 32-bit "
            "TIFF, as FITS, or as ASCII (.asc)"
        )
    if not file.name.lower().endswith(".asc"):  # by its content alone, it could be a table
        return None
    lines = _ROW.findall(data := to_utf8(file.data, file.name))
    if len(lines) < 2 or len(re.findall(rb"[^,;\t ]+", lines[0])) <= _NARROWEST:
        return None
    if any(TextTable(data, file.name, "line").names[1:]) and b":" not in data:
        return None
    rows = TextTable(b"\n".join(lines), file.name, "row")
    numbers, *columns = rows.numbers(range(len(rows.names)))
    pixels = np.stack(columns[: -1 if np.isnan(columns[-1]).all() else None], 1)
    height = int(numbers.max() - numbers[0]) + 1 if np.isfinite(numbers).all() else 0
    if (
        height < 2
        or numbers[0] > 1
        or (numbers != numbers[0] + np.arange(len(pixels)) % height).any()
    ):
        return None
    if len(pixels) % height or not np.isfinite(pixels).all():
        raise InputError(f"{file.name}: it is cut short, or some of its pixels are missing")
    frames = pixels.astype(np.float32).reshape(-1, height, pixels.shape[1])
    return frame_table([("", as_lazy(frames), ("",))], file.name)
