"""What an unfinished run has done so far, so that the same run can go on from there.

It lies in the user's own cache, never among the files under audit: those may be read-only, and
whoever supplied them must not be able to supply verdicts too.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from opf_verify.batch.records import read_record, save_record, visible
from opf_verify.errors import InputError

_KEPT_SECONDS = 30 * 24 * 3600


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def _code() -> list[tuple[str, int, int]]:
    """Changes with the installed code, even where the version number does not."""
    stats = ((path, path.stat()) for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return [(str(path), stat.st_size, stat.st_mtime_ns) for path, stat in stats]


def _home() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(cache or os.path.expanduser("~/.cache"), "opfcert", "unfinished")


class Journal:
    """`run` is everything that all the results depend on, and a `key` the rest for one of them."""

    def __init__(self, run: object, warn: Callable[[str], None]) -> None:
        self._folder = _home() / _digest(_code(), os.getcwd(), run)
        self._warn, self.writable = warn, True
        with suppress(OSError):
            for abandoned in visible(_home(), "*"):
                if time.time() - abandoned.stat().st_mtime > _KEPT_SECONDS:
                    shutil.rmtree(abandoned, ignore_errors=True)

    def get(self, key: object) -> dict[str, Any] | None:
        with suppress(InputError):
            record = read_record(self._folder / f"{_digest(key)}.json")
            return record if isinstance(record, dict) else None
        return None

    def put(self, key: object, record: dict[str, Any]) -> None:
        """A journal that cannot be written does not stop the run."""
        if not self.writable:
            return
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            save_record(self._folder, _digest(key), record)
        except (OSError, InputError):
            self.writable = False
            self._warn(
                f"{self._folder.parent} cannot be written, so this run could not resume after a "
                "kill; XDG_CACHE_HOME names another folder"
            )

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
