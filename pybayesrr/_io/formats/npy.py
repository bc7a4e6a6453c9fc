"""NumPy's .npy and .npz files."""

import numpy as np

from ..._base.errors import InputError
from ..._data.stored import array_advice
from ..arrays import ArrayTable, from_array, from_arrays
from ..file import File


def table(file: File) -> ArrayTable:
    """Return the table in an .npy or .npz file."""
    loaded = np.load(file.rewound(), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return from_array(loaded, file.name)
    with loaded:
        if not all(name.endswith(".npy") for name in loaded.zip.namelist()):
            raise InputError(
                f"{file.name}: a spreadsheet or archive cannot be read; save it as CSV"
            )
        arrays = dict(loaded)
    found = from_arrays(arrays, file.name)
    found.advice = array_advice(arrays, file.name)
    return found
