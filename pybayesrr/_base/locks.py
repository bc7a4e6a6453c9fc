"""Locking a file and waiting for the disk, on each system."""

import contextlib
import errno
import os
import struct
import sys

# On Windows and on its network shares (SMB), a lock keeps readers out too. So the lock is on one
# byte far beyond the end.
_LOCKED_BYTE = 2**40

if sys.platform == "win32":
    import msvcrt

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

    # Linux's F_OFD_SETLK, which some builds of Python do not name. Unlike other locks on bytes, it
    # belongs to one opening of a file, and lasts when the process closes another.
    _SET_LOCK = 37

    def lock(file: int) -> None:
        """Lock a file, or raise at once."""
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # all of it, as earlier releases do
        if sys.platform == "linux":
            fcntl.flock(file, fcntl.LOCK_UN)
            if not _set_byte(file, fcntl.F_WRLCK):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def unlock(file: int) -> None:
        """Unlock a file."""
        if sys.platform != "linux" or not _set_byte(file, fcntl.F_UNLCK):
            fcntl.flock(file, fcntl.LOCK_UN)

    def _set_byte(file: int, kind: int) -> bool:
        """Lock or unlock the byte. Return False where only whole files can be locked."""
        request = struct.pack("hhqqi4x", kind, os.SEEK_SET, _LOCKED_BYTE, 1, 0)
        try:
            fcntl.fcntl(file, _SET_LOCK, request)
        except OSError as error:
            if is_held(error):
                raise
            return False
        return True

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


def is_held(error: OSError) -> bool:
    """Whether `lock` failed because another has the lock, and not for want of locks."""
    return error.errno in (errno.EWOULDBLOCK, errno.EACCES)
