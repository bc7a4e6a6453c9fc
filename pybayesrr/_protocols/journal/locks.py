"""Locking a file and waiting for the disk, on each system."""

import contextlib
import os
import sys

if sys.platform == "win32":
    import msvcrt

    # Windows locks keep readers out too, so the lock is on a byte far beyond the end.
    _LOCKED_BYTE = 2**40

    def lock(file: int, mode: int = msvcrt.LK_NBLCK) -> None:
        """Lock a file, or raise at once."""
        os.lseek(file, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(file, mode, 1)

    def unlock(file: int) -> None:
        """Unlock a file."""
        lock(file, msvcrt.LK_UNLCK)

    def sync_file(file: int) -> None:
        """Make a file's contents survive a power cut."""
        os.fsync(file)

    def sync_folder(folder: str) -> None:
        """Do nothing: Windows cannot open a folder as a file, and NTFS logs its changes."""

else:
    import fcntl

    def lock(file: int) -> None:
        """Lock a file, or raise at once."""
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def unlock(file: int) -> None:
        """Unlock a file."""
        fcntl.flock(file, fcntl.LOCK_UN)

    def sync_file(file: int) -> None:
        """Make a file's contents survive a power cut."""
        # On macOS, fsync leaves the data in the drive's cache. Network shares have only fsync.
        if (full := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            with contextlib.suppress(OSError):
                fcntl.fcntl(file, full)
                return
        os.fsync(file)

    def sync_folder(folder: str) -> None:
        """Make a new file's name survive a power cut."""
        file = os.open(folder, os.O_RDONLY)
        try:
            sync_file(file)
        finally:
            os.close(file)
