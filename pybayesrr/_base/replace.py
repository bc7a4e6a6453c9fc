"""Replacing a file so that a crash leaves either the old one or the new."""

import contextlib
import os
import stat
import sys
import time
from collections.abc import Iterator
from typing import IO

from .locks import sync_file

# Seconds. Windows replaces no file that is open, and a virus scanner opens each for a moment.
_PAUSES = (0.01, 0.04, 0.15) if sys.platform == "win32" else ()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Give a draft, which takes the place and the mode of the file once it is whole."""
    target = os.path.realpath(path)  # so that a link stays a link
    folder, name = os.path.split(target)
    draft = os.path.join(folder, f".{name:.40}.{os.urandom(4).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            _copy_permissions(target, draft)
            yield file
            file.flush()
            sync_file(file.fileno())
        for pause in _PAUSES:
            with contextlib.suppress(PermissionError):
                return os.replace(draft, target)
            time.sleep(pause)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def _copy_permissions(old: str, new: str) -> None:
    # Windows has only the mark "read-only", which stops a file from being replaced at all.
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(new, -1, os.stat(old).st_gid)
        with contextlib.suppress(OSError):
            os.chmod(new, stat.S_IMODE(os.stat(old).st_mode))


def cause_of(error: OSError) -> str:
    """Say why a file cannot be written. Windows's own words do not point to the usual reason."""
    if sys.platform == "win32" and isinstance(error, PermissionError):
        return f"{error.strerror} (close it if another program, such as a spreadsheet, has it open)"
    return str(error.strerror)
