"""An open file, as the formats are shown it."""

import os
from contextlib import ExitStack
from functools import cached_property
from typing import IO, Any

from ..._base.errors import InputError

MAX_BYTES = 4 * 10**9  # of a file that is read whole


class File:
    """A file that can be rewound. What is opened from it stays open as long as `stack` does."""

    def __init__(self, stream: IO[bytes], name: str, stack: ExitStack) -> None:
        self.name = name
        self.stack = stack
        self._stream = stream
        self.opening = self.rewound().read(1024)

    def rewound(self) -> IO[bytes]:
        """Return the stream, at its start."""
        self._stream.seek(0)
        return self._stream

    @cached_property
    def data(self) -> bytes:
        """All its bytes."""
        if self._stream.seek(0, os.SEEK_END) > MAX_BYTES:
            raise InputError(f"{self.name}: it is larger than the limit of {MAX_BYTES / 1e9:g} GB")
        return self.rewound().read()

    @cached_property
    def hdf5(self) -> Any:
        """Its root group, for the formats that are kept in HDF5."""
        from .hdf5 import open_hdf5

        return self.stack.enter_context(open_hdf5(self.rewound()))
