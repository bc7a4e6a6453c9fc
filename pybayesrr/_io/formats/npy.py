"""NumPy's .npy and .npz files."""

import numpy as np

from ..._base.errors import InputError
from ..._data.stored import array_head
from ..tables.table import Table
from ..tables.trees import from_tree
from .file import File
from .record import stored_table, with_head


def table(file: File) -> Table:
    """Return the table in the arrays. Nothing is unpickled."""
    loaded = np.load(file.rewound(), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return from_tree(loaded, file.name)
    arrays, pickled = {}, []
    with loaded:
        if not all(name.endswith(".npy") for name in loaded.zip.namelist()):
            raise InputError(f"{file.name}: an archive cannot be read; unpack it")
        for name in loaded:
            try:
                arrays[name] = loaded[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                pickled.append(f"{name!r} (pickled objects, which are never loaded)")
    if not arrays and pickled:
        raise InputError(f"{file.name}: it holds only {pickled[0]}")
    if (head := array_head(arrays, file.name)) and head.version > 2:
        return stored_table(head, arrays, file.name)
    found = from_tree(arrays, file.name)
    found.unread = pickled
    return with_head(found, head) if head else found
