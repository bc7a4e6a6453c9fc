"""NumPy's .npy and .npz files. Nothing is unpickled."""

import math
import struct
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ... import _core
from ..._base.errors import InputError
from ..._base.findings import Finding
from ..._data.stored import array_head
from ..tables.lazy import LazyArray, as_lazy, joined
from ..tables.table import Table
from ..tables.trees import from_tree
from .file import File
from .raw import BLOCK, ReadInto, raw_array, strides_of
from .record import stored_table, with_head
from .stacks import MOST_IMAGES

_PICKLED = "pickled objects, which are never loaded"
_NEAR = 2**14  # bytes, which is more than any header
_MOST_READERS = 4  # of one array in an archive, such as one for each image of a shot


def table(file: File) -> Table:
    """Return the table in the arrays, of which only the shapes are read at first."""
    if not file.opening.startswith(b"PK"):
        return _of_npy(file)
    archive = file.stack.enter_context(zipfile.ZipFile(file.rewound()))
    if not all(name.endswith(".npy") for name in archive.namelist()):
        raise InputError(f"{file.name}: an archive cannot be read; unpack it")
    arrays, pickled = {}, []
    for info in archive.infolist():
        name = info.filename.removesuffix(".npy")
        is_stored = info.compress_type == zipfile.ZIP_STORED
        member = _Stored(file, info) if is_stored else _Compressed(archive, info)
        with archive.open(info) as stream:
            array = _array(stream, member.read_into, info.file_size)[0]
        if array is None:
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


def _of_npy(file: File) -> Table:
    """Return the arrays in an .npy file. `numpy.save` adds to any file that is open."""
    stream, arrays, end = file.rewound(), list[Any](), 0
    while end < file.size:
        stream.seek(end)
        try:
            array, end = _array(stream, file.read_into, file.size)
        except ValueError:
            if not arrays:
                raise
            break
        if array is None:
            if not arrays:
                raise InputError(f"{file.name}: it holds only {_PICKLED}")
            break
        arrays.append(array)
    found = from_tree(arrays[0] if len(arrays) == 1 else _together(arrays, file.name), file.name)
    if end < file.size:
        found.advice["missing-rows"] = Finding("missing-rows/last-bytes", count=file.size - end)
    return found


def _together(arrays: list[Any], source: str) -> Any:
    """Return arrays that were saved in turn as one, or else under the names that .npz gives."""
    if arrays[0].dtype.names and len({array.dtype for array in arrays}) == 1:  # more rows
        rows = [a if a.shape else a.reshape(1) for a in arrays]
        fields = [a.fields if isinstance(a, LazyArray) else a for a in rows]
        return {n: joined([as_lazy(f[n]) for f in fields], source) for n in arrays[0].dtype.names}
    if len(arrays) > MOST_IMAGES and len({array.shape for array in arrays}) == 1:  # one a shot
        shape = (1, *arrays[0].shape)
        return joined([a.reshaped(shape) if a.shape else as_lazy(a[None]) for a in arrays], source)
    return {f"arr_{number}": array for number, array in enumerate(arrays)}


def _array(stream: IO[bytes], read_into: ReadInto, size: int) -> tuple[Any, int]:
    """Return an array from its header, or None if it is pickled, and where it ends."""
    start = stream.tell()
    version = npy_format.read_magic(stream)
    is_first = version == (1, 0)
    header = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
    shape, fortran, dtype = header(stream)
    if dtype.hasobject:
        return None, start
    offset = stream.tell()
    if not offset <= (end := offset + math.prod(shape) * dtype.itemsize) <= size:
        raise ValueError("it is cut short")
    if version >= (3, 0) and dtype.names:  # its names are in UTF-8, and were read as Latin-1
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    array = raw_array(read_into, offset, shape, dtype, strides_of(shape, dtype, fortran))
    return array if shape else np.asarray(array), end


class _Stored:
    """The bytes of an array that lies in an archive as it is, which are read with no copy between.

    Its checksum is checked if it is read from its front to its back.
    """

    def __init__(self, file: File, info: zipfile.ZipInfo) -> None:
        self._file, self._info, self._summed, self._sum = file, info, 0, 0
        # They start after a header of 30 bytes, a name and an extra field.
        lengths = struct.unpack("<HH", file.read_at(info.header_offset + 26, 4))
        self._start = info.header_offset + 30 + sum(lengths)

    def read_into(self, offset: int, buffer: Any) -> int:
        count = self._file.read_into(self._start + offset, buffer)
        if 0 <= (gap := offset - self._summed) <= _NEAR:
            between = self._file.read_at(self._start + self._summed, gap)
            self._sum = _core.crc32(buffer[:count], _core.crc32(between, self._sum))
            self._summed = offset + count
        if self._summed == self._info.file_size and self._sum != self._info.CRC:
            raise ValueError(f"it is damaged: the CRC of {self._info.filename} is wrong")
        return count


class _Compressed:
    """The bytes of a compressed array, which can be read only forwards.

    So a few readers are kept where they stopped, and the nearest goes on from there. One that
    reaches the end also checks the checksum.
    """

    def __init__(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
        self._archive, self._info = archive, info
        self._readers: list[Any] = []

    def read_into(self, offset: int, buffer: Any) -> int:
        behind = [reader for reader in self._readers if reader.tell() <= offset]
        reader: Any = max(behind, key=lambda reader: reader.tell(), default=None)
        reader = reader or self._archive.open(self._info)
        others = [other for other in self._readers if other is not reader]
        self._readers = [reader, *others][:_MOST_READERS]
        for done in range(reader.tell(), offset, BLOCK):
            reader.read(min(BLOCK, offset - done))
        return int(reader.readinto(buffer))
