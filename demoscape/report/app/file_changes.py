"""Notices that a file has been edited while the app runs, by its time and size."""

from collections.abc import Iterable
from pathlib import Path

Stamps = tuple[tuple[Path, tuple[int, int] | None], ...]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def stamps_of(paths: Iterable[Path]) -> Stamps:
    return tuple((path, _stamp(path)) for path in paths)


def changed_since(stamps: Stamps) -> list[Path]:
    return [path for path, stamp in stamps if _stamp(path) != stamp]
