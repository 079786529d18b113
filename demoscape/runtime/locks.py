"""One writer at a time for a folder.

The lock is the operating system's, so it ends with its process however that ends. Its file lies
beside the folder, because the folder itself is replaced when results are written.
"""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from demoscape.runtime.faults import refusal

LOCK_SUFFIX = ".demoscape-lock"
_own = threading.local()


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _acquire(path: Path, folder: Path) -> int | None:
    """None where no lock can be had. If the place is unwritable, writing will say so."""
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None
        try:
            _take(descriptor)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        except FileNotFoundError:
            pass  # its last holder has just removed it, so this lock would stop nobody
        except OSError as error:
            os.close(descriptor)
            if error.errno in (errno.EAGAIN, errno.EACCES):
                remedy = "Wait for that one to end, or choose another folder."
                raise refusal(folder, "another command is writing there", remedy) from None
            path.unlink(missing_ok=True)  # some network drives have no locks
            return None
        os.close(descriptor)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Refuse a folder that another holds. Yields whether this very block took its lock."""
    target, held = folder.resolve(), _own.__dict__.setdefault("folders", set())
    path = target.parent / f".{target.name}{LOCK_SUFFIX}"
    if target in held or (descriptor := _acquire(path, folder)) is None:
        yield False
        return
    held.add(target)
    try:
        yield True
    finally:
        held.remove(target)
        with suppress(OSError):  # Windows removes no open file
            path.unlink()
        os.close(descriptor)
