"""The kernel's lock on an open file, which ends with its process, even a killed one."""

import errno
from typing import IO


def try_lock(file: IO[bytes] | int, shared: bool = False) -> bool:
    """Take the lock without waiting. False if another open file has it.

    Raises `OSError` where the file system has no such locks, and on Windows. Every caller can do without.
    """
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except ImportError:
        raise OSError(errno.ENOLCK, "this system has no flock") from None
    except BlockingIOError:
        return False
    return True
