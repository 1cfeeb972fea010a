"""Writes that happen whole or not at all."""

import errno
import os
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..analysis.common.errors import InputError
from ..analysis.common.messages import Message, Phrase
from ..analysis.common.resources import in_threads

_PARTIAL = ".partial"
_FLUSHING_THREADS = 8


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write, anywhere in the block, into an error that names `path`."""
    try:
        yield
    except OSError as error:
        reason = Phrase(error.strerror or error)
        cause = Message("file_write_refused", "cannot be written ({reason})", reason=reason)
        remedy = Message(
            "free_space_or_close_file",
            "Free some disk space, close any program that has it open, or choose another folder; then run again",
        )
        raise InputError(str(path), cause, remedy) from None


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Wait for other writers. The system releases the lock when its holder dies.

    Where the disk has no locks, filelock would mark one by a file, which a crash leaves behind to block every later
    run. So there the work goes on unlocked, with a warning.

    Args:
        path: The lock's file.
        on_wait: Is called once if another writer holds the lock.
    """
    lock = FileLock(path, is_singleton=True, fallback_to_soft=False)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            on_wait()
            lock.acquire()
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
            warning = Message(
                "disk_has_no_locks",
                "The disk of {folder} has no file locks. Do not start two runs there at once.",
                folder=path.parent,
            )
            warnings.warn(warning, stacklevel=3)
    try:
        yield
    finally:
        lock.release()


def replace(source: Path, target: Path) -> None:
    """Rename over the target. On Windows a scanner or a reader may hold it for a moment."""
    for pause_s in (0.05, 0.2, 0.5):
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(pause_s)
        else:
            return
    source.replace(target)


def partial_beside(path: Path) -> Path:
    """A new hidden name in the same folder, under which a file is written before it is moved to `path`."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}{_PARTIAL}")


def write_file(path: Path, data: bytes, through_to_disk: bool = True) -> None:
    """Write a file, and make its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        if through_to_disk:
            file.flush()
            os.fsync(file.fileno())


def flush_files(paths: Iterable[Path]) -> None:
    """Wait until files are on the disk. Many at once share the waits that each would have alone."""

    def flush(path: Path) -> None:
        # On Windows, one that cannot be opened for writing is being read, and so was published before.
        with writing(path), suppress(PermissionError, FileNotFoundError), path.open("r+b", buffering=0) as file:
            os.fsync(file.fileno())

    in_threads(flush, paths, _FLUSHING_THREADS)


def _holds(path: Path, data: bytes) -> bool:
    return path.exists() and path.stat().st_size == len(data) and path.read_bytes() == data


def write_files(files: Mapping[Path, bytes], through_to_disk: bool = True) -> None:
    """Write the files beside their places, and only then move them in. Equal files are left alone.

    Args:
        files: Each one's content.
        through_to_disk: If false, a power cut may damage them until `flush_files` has had them.
    """
    partials: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            with writing(path):
                if not _holds(path, data):
                    partials[path] = partial_beside(path)
                    write_file(partials[path], data, through_to_disk)
        for path, partial in partials.items():
            with writing(path):
                replace(partial, path)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        raise


def remove_partial_files(folder: Path) -> None:
    """Remove the partial files that a killed run left. Call it only where no other run can be writing."""
    for path in folder.glob(f".{'[0-9a-f]' * 12}{_PARTIAL}*"):
        with suppress(OSError):
            path.unlink()
