"""An open file, as the formats are shown it."""

import os
from contextlib import ExitStack
from functools import cached_property
from typing import IO, Any

from ..._base.errors import InputError

MAX_BYTES = 4 * 10**9  # of a file that is read whole
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SWMR = 0b100  # among the flags of HDF5's superblock
# Frames are read a few at a time, and a chunk that holds many must be unpacked only once. Each
# dataset gets its slots as it is opened, and its bytes only as it is read.
_CACHE = {"rdcc_nbytes": 2**26, "rdcc_nslots": 4001}
_OPENING = 1024  # bytes


class File:
    """A file that can be rewound. What is opened from it stays open as long as `stack` does."""

    def __init__(self, stream: IO[bytes], name: str, stack: ExitStack, path: str = "") -> None:
        self.name = name
        self.path = path  # "" if the user opened it
        self.stack = stack
        self.size = stream.seek(0, os.SEEK_END)
        self._stream = stream
        self.opening = self.read_at(self._user_block(), _OPENING)

    def rewound(self) -> IO[bytes]:
        """Return the stream, at its start."""
        self._stream.seek(0)
        return self._stream

    def read_at(self, offset: int, count: int) -> bytes:
        """Return some of its bytes."""
        self._stream.seek(offset)
        return self._stream.read(count)

    def read_into(self, offset: int, buffer: Any) -> int:
        """Fill a buffer with some of its bytes, and return how many there were."""
        self._stream.seek(offset)
        return int(self._stream.readinto(buffer))  # type: ignore[attr-defined]

    @cached_property
    def data(self) -> bytes:
        """All its bytes."""
        if self.size > MAX_BYTES:
            raise InputError(f"{self.name}: it is larger than the limit of {MAX_BYTES / 1e9:g} GB")
        return self.rewound().read()

    @cached_property
    def hdf5(self) -> Any:
        """Its root group, for the formats that are kept in HDF5."""
        from .hdf5 import open_hdf5

        if self._is_being_written():
            return self.hdf5_by_path
        return self.stack.enter_context(open_hdf5(self.rewound(), **_CACHE))

    @cached_property
    def hdf5_by_path(self) -> Any:
        """The same, opened so that HDF5 can find other files, and can keep up with a writer."""
        from .hdf5 import open_hdf5

        if not self.path:
            raise OSError("give the path of the file, and not an open file")
        swmr = self._is_being_written()
        try:
            root = open_hdf5(self.path, swmr=swmr, locking=False, **_CACHE)
        except OSError:  # HDF5 insists on the locking with which this process has it open already
            root = open_hdf5(self.path, swmr=swmr)
        return self.stack.enter_context(root)

    def _is_being_written(self) -> bool:
        """Tell whether HDF5's superblock is marked by a writer that allows readers (SWMR)."""
        return len(self.opening) > 11 and self.opening[8] >= 3 and bool(self.opening[11] & _SWMR)

    def _user_block(self) -> int:
        """Return the length of what precedes HDF5, as MATLAB's header does. It may be anything."""
        offset = 512
        while offset < self.size:
            if self.read_at(offset, len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
                return offset
            offset *= 2
        return 0
