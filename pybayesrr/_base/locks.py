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
        # The first releases heed only a lock on the whole file, so that is kept where it can be.
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if sys.platform != "linux":
            return
        if _is_on_a_share(file) or _keeps_readers_out(file):
            fcntl.flock(file, fcntl.LOCK_UN)
        if not _set_byte(file, fcntl.F_WRLCK):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def unlock(file: int) -> None:
        """Unlock a file."""
        if sys.platform == "linux":
            _set_byte(file, fcntl.F_UNLCK)
        fcntl.flock(file, fcntl.LOCK_UN)

    def _is_on_a_share(file: int) -> bool:
        """Whether the file is on NFS or SMB, where a lock on all of it covers the byte too."""
        device = os.fstat(file).st_dev
        number = f"{os.major(device)}:{os.minor(device)}".encode()
        with contextlib.suppress(OSError), open("/proc/self/mountinfo", "rb") as mounts:
            for line in mounts:  # "36 35 0:52 / /mnt rw - cifs //server/share rw"
                if line.split()[2] == number:
                    return line.partition(b" - ")[2].startswith((b"nfs", b"cifs", b"smb"))
        return False

    def _keeps_readers_out(file: int) -> bool:
        """Whether the lock is mandatory, as it may be on a file system that is not named above."""
        try:
            with open(f"/proc/self/fd/{file}", "rb", buffering=0) as other:
                other.read(1)
        except OSError as error:
            return is_held(error)
        return False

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
