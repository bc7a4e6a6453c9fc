"""NumPy's .npy and .npz files. Nothing is unpickled."""

import math
import struct
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..._base.errors import InputError
from ..._data.stored import array_head
from ..tables.table import Table
from ..tables.trees import from_tree
from .file import File
from .raw import BLOCK, ReadAt, raw_array, strides_of
from .record import stored_table, with_head

_PICKLED = "pickled objects, which are never loaded"
_NEAR = 2**14  # bytes, which is more than any header
_MOST_READERS = 4  # of one array in an archive, such as one for each image of a shot


def table(file: File) -> Table:
    """Return the table in the arrays, of which only the shapes are read at first."""
    if not file.opening.startswith(b"PK"):
        if (array := _array(file.rewound, file.read_at, file.size)) is None:
            raise InputError(f"{file.name}: it holds only {_PICKLED}")
        return from_tree(array, file.name)
    archive = file.stack.enter_context(zipfile.ZipFile(file.rewound()))
    if not all(name.endswith(".npy") for name in archive.namelist()):
        raise InputError(f"{file.name}: an archive cannot be read; unpack it")
    arrays, pickled = {}, []
    for info in archive.infolist():
        name, member = info.filename.removesuffix(".npy"), _Member(file, archive, info)
        if (array := _array(member.opened, member.read_at, info.file_size)) is None:
            pickled.append(f"{name!r} ({_PICKLED})")
        else:
            arrays[name] = array
    if not arrays and pickled:
        raise InputError(f"{file.name}: it holds only {pickled[0]}")
    if str(arrays.get("format")).startswith("pybayesrr"):  # a record of ours, which is all used
        arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if (head := array_head(arrays, file.name)) and head.version > 2:
        return stored_table(head, arrays, file.name)
    found = from_tree(arrays, file.name)
    found.unread = pickled
    return with_head(found, head) if head else found


def _array(opened: Callable[[], IO[bytes]], read_at: ReadAt, size: int) -> Any:
    """Return an array from its header, or None if it is pickled."""
    stream = opened()
    version = npy_format.read_magic(stream)
    is_first = version == (1, 0)
    header = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
    shape, fortran, dtype = header(stream)
    if dtype.hasobject:
        return None
    offset = stream.tell()
    if offset + math.prod(shape) * dtype.itemsize > size:
        raise ValueError("it is cut short")
    if version >= (3, 0) and dtype.names:  # its names are in UTF-8, and were read as Latin-1
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    array = raw_array(read_at, offset, shape, dtype, strides_of(shape, dtype, fortran))
    return array if shape else np.asarray(array)


class _Member:
    """The bytes of one array in an archive.

    What is compressed can be read only forwards. So a few readers are kept where they stopped,
    and the nearest goes on from there. One that reaches the end also checks the checksum.
    """

    def __init__(self, file: File, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
        self._file, self._archive, self._info = file, archive, info
        self._readers: list[IO[bytes]] = []

    def opened(self) -> IO[bytes]:
        return self._archive.open(self._info)

    def read_at(self, offset: int, count: int) -> bytes:
        behind = [reader for reader in self._readers if reader.tell() <= offset]
        reader = max(behind, key=lambda reader: reader.tell(), default=None)
        gap = offset - (reader.tell() if reader else 0)
        if self._info.compress_type == zipfile.ZIP_STORED and gap > _NEAR:
            return self._file.read_at(self._start() + offset, count)
        reader = reader or self.opened()
        others = [other for other in self._readers if other is not reader]
        self._readers = [reader, *others][:_MOST_READERS]
        for done in range(0, gap, BLOCK):
            reader.read(min(BLOCK, gap - done))
        return reader.read(count)

    def _start(self) -> int:
        """Return where its bytes start: after a header of 30, a name and an extra field."""
        header = self._info.header_offset
        return header + 30 + int(sum(struct.unpack("<HH", self._file.read_at(header + 26, 4))))
