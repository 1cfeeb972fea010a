"""The hashes of a campaign's larger files, which are trusted while a file's size and times stay the same.

As in git, a file that was changed just before it was hashed is not trusted, since a second change within one tick of
the disk's clock would leave its times alone. The record's own time of change says when the hashing began.
"""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .atomic import write_files
from .store import Store

# Smaller files take no time to hash.
LEAST_BYTES = 2**16
# That of FAT, the coarsest.
CLOCK_TICK_NS = 2 * 10**9
Fingerprint = tuple[str, int]


class SeenFiles:
    def __init__(self, store: Store, hashed: Callable[[Path], Fingerprint], trust: bool) -> None:
        self._path, self._hashed, self._began_ns = store.seen_files, hashed, time.time_ns()
        self._before, self._hashed_at_ns, self._now = {}, 0, {}
        with suppress(OSError, ValueError, TypeError):
            if trust:
                self._before, self._hashed_at_ns = (
                    dict(json.loads(self._path.read_bytes())),
                    self._path.stat().st_mtime_ns,
                )

    def fingerprint(self, path: Path) -> Fingerprint:
        try:
            status = path.stat()
        except OSError:
            return self._hashed(path)  # It says what is wrong.
        if status.st_size < LEAST_BYTES:
            return self._hashed(path)
        # The key holds no path, so that the record tells nobody where the logs are kept.
        key = f"{path.name} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        is_settled = max(status.st_mtime_ns, status.st_ctime_ns) < self._hashed_at_ns - CLOCK_TICK_NS
        known = self._before.get(key)
        sha256, size = (known, status.st_size) if is_settled and _is_hash(known) else self._hashed(path)
        # Two files that cannot be told apart, on a disk with no file numbers, are both hashed each time.
        if size == status.st_size:
            self._now[key] = sha256 if self._now.setdefault(key, sha256) == sha256 else None
        return str(sha256), size

    def save(self) -> None:
        if self._now:
            write_files({self._path: json.dumps(self._now, indent=0, sort_keys=True).encode()})
            with suppress(OSError):
                os.utime(self._path, ns=(self._began_ns, self._began_ns))


def _is_hash(text: object) -> bool:
    return isinstance(text, str) and len(text) == 64
