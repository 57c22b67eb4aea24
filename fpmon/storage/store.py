"""The state directory: one owner, the last two checkpoints, and those that are set aside.

A checkpoint is written under a temporary name, synced, and renamed, so a crash at any moment leaves
the earlier ones whole. The files hold the secret seed, and so only their owner may read them.
"""

import contextlib
import fcntl
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from fpmon.sketches.packing import DamagedError, NewerVersionError
from fpmon.storage.archive import Document, Format, Reader, Writer, distrusting

log = logging.getLogger(__name__)

CHECKPOINT = Format(b"FPMONCKP", version=2)
KEPT = 2
SET_ASIDE_DAYS = 7
MAX_SET_ASIDE = 16

_NAME = re.compile(r"checkpoint-(\d+)(\.damaged)?")

Restored = TypeVar("Restored")


class StateError(Exception):
    """A directory that cannot be used. The message says why, and what to do."""


class Store:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._draft = directory / "draft"
        self._lock: int | None = None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Own the directory. The lock goes with the process, however that ends."""
        try:
            try:
                self._take_lock()
                os.close(_private(self._draft, os.O_WRONLY | os.O_CREAT))
                self._draft.unlink()
            except BlockingIOError as error:
                raise StateError(
                    f"{self.directory} is in use by another fpmon; give each its own directory"
                ) from error
            except OSError as error:
                raise StateError(
                    f"cannot write to {self.directory}: {error.strerror}; choose another folder"
                ) from error
            yield
        finally:
            self._unlock()

    def newest(self) -> Document | None:
        """Return the newest whole checkpoint's document. It takes no lock, and changes nothing."""
        with contextlib.suppress(OSError):
            return next((reader.document for reader in _whole(self._checkpoints())), None)
        return None

    def set_aside(self) -> None:
        """Keep a copy of the newest checkpoint, since the next will lack something that it has.

        Its name is always the same, so that starts which keep failing push no older copy out.
        """
        for path in self._checkpoints()[-1:]:
            with self._tidying(), open(self._draft, "wb", opener=_private) as copy:
                copy.write(path.read_bytes())
            _sync(self._draft)
            written = path.stat().st_mtime_ns
            self._draft.rename(path.with_name(f"set-aside-{written:020}-{path.name}"))

    def those_set_aside(self) -> Iterator[Reader]:
        """Yield the checkpoints that were set aside, newest first."""
        return _whole(self._prune_set_aside())

    def restore(self, load: Callable[[Reader], Restored]) -> Restored | None:
        """Return what `load` makes of the newest whole checkpoint. Damaged ones are set aside."""
        for path in reversed(self._checkpoints()):
            try:
                with distrusting():
                    return load(Reader(CHECKPOINT, path.read_bytes()))
            except NewerVersionError as error:
                raise StateError(
                    f"{path} is from a newer version: {error}; upgrade, or use another directory"
                ) from error
            except DamagedError as error:
                aside = path.rename(path.with_suffix(".damaged"))
                log.warning("a checkpoint is damaged (%s), and is set aside as %s", error, aside)
            except OSError as error:
                raise StateError(f"cannot read {path}: {error.strerror}") from error
        return None

    def draft(self, save: Callable[[Writer], Document]) -> int:
        """Write a checkpoint without waiting for the disk, and return its size."""
        if self._lock is not None and not _is_at(self._lock, self.directory / "lock"):
            log.warning("%s was deleted or moved, and is made again", self.directory)
            self._take_lock()
        with self._tidying(), open(self._draft, "wb", opener=_private) as file:
            writer = Writer(CHECKPOINT, file.write)
            writer.finish(save(writer))
        return writer.length

    def commit(self) -> None:
        """Make the draft durable, and the newest checkpoint."""
        with self._tidying():
            _sync(self._draft)
            number = max(self._numbered().values(), default=0) + 1
            self._draft.rename(self.directory / f"checkpoint-{number:010}")
            _sync(self.directory)
        for path in self._checkpoints()[:-KEPT]:
            path.unlink()
        self._prune_set_aside()

    def _take_lock(self) -> None:
        self.directory.mkdir(0o700, parents=True, exist_ok=True)
        lock = _private(self.directory / "lock", os.O_RDWR | os.O_CREAT)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(lock)
            raise
        self._unlock()
        self._lock = lock

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def _prune_set_aside(self) -> list[Path]:
        """Delete those that are too old or too many. Return the rest, oldest first."""
        paths = sorted(self.directory.glob("set-aside-*"))
        oldest = time.time() - SET_ASIDE_DAYS * 86400
        kept = [path for path in paths[-MAX_SET_ASIDE:] if path.stat().st_mtime >= oldest]
        for path in set(paths).difference(kept):
            path.unlink()
        return kept

    @contextlib.contextmanager
    def _tidying(self) -> Iterator[None]:
        """Give a failed draft's space back: the disk may be full."""
        try:
            yield
        except OSError:
            with contextlib.suppress(OSError):
                self._draft.unlink()
            raise

    def _numbered(self) -> dict[Path, int]:
        matches = {path: _NAME.fullmatch(path.name) for path in self.directory.iterdir()}
        return {path: int(match[1]) for path, match in matches.items() if match}

    def _checkpoints(self) -> list[Path]:
        numbers = self._numbered()
        return sorted((path for path in numbers if not path.suffix), key=numbers.__getitem__)


def _whole(paths: list[Path]) -> Iterator[Reader]:
    for path in reversed(paths):
        with contextlib.suppress(DamagedError):
            yield Reader(CHECKPOINT, path.read_bytes())


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _private(path: str | Path, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
