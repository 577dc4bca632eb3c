"""A lock that asks nothing of the file system but to create a file only if there is none.

The locks of the operating system are refused on some cluster file systems, and hold on one node
only on others. So the lock is a file that names its holder, who raises a count in it every second.
A process that finds the file takes it over when the holder is dead, which it knows

- at once, if the holder ran on this machine, or in this Slurm job before it was requeued;
- or else when the count has stood still for LEASE seconds. No two clocks are compared.

A holder that was only suspended or cut off may thus lose the lock. It must ask `is_lost` before
each change to what the lock guards.
"""

import errno
import json
import os
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hpcbold._storage.processes import Identity, is_alive, is_earlier_allocation, this_process

#: Seconds between two counts, and those without one after which a holder is taken for dead. A
#: busy file system can stall for several seconds.
BEAT, LEASE = 1.0, 15.0

#: Seconds in which the ranks of a killed run can die, and a new holder can write its name.
_PATIENCE = 1.0

#: Seconds between two looks at the file.
_GLANCE = 0.05

#: No record of ours comes near this many bytes.
_LONGEST_RECORD = 4096

#: How a file that has been removed fails: NFS says the second if another node removed it.
_GONE = (errno.ENOENT, errno.ESTALE)


class Busy(Exception):
    """A living process holds the lock. The message says which."""


class Lock:
    """Held within `with`, which raises Busy if it cannot be had."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Whether the latest count found another holder.
        self.lost = False
        self._own: Identity = {}  # the record in the file, while it is ours
        self._dead: Identity | None = None  # a record whose holder is known to be dead
        self._counted = 0.0  # when the latest count was written
        self._counting = threading.Lock()
        self._released = threading.Event()
        self._thread: threading.Thread

    def __enter__(self) -> "Lock":
        record = this_process() | {"token": secrets.token_hex(8), "count": 0}
        while True:
            self.outwait(lambda text: None)
            if is_taken_over := self._dead is not None:
                if self._read() != self._dead:
                    continue
                self.path.unlink(missing_ok=True)
            try:
                self._create(record)
            except FileExistsError:
                continue
            if is_taken_over:
                time.sleep(2 * _GLANCE)  # a rival that found the same dead holder may remove ours
            if not self.is_lost():
                break
        self._released.clear()
        self._thread = threading.Thread(target=self._keep_counting, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._released.set()
        self._thread.join()
        with suppress(OSError):
            if not self.is_lost():
                self.path.unlink()
        self._own, self.lost = {}, False

    def outwait(self, note: Callable[[str], None]) -> None:
        """Return once the lock is free or its holder dead, or raise Busy. No file is changed."""
        self._dead = self._watch(LEASE, _PATIENCE, note)

    def is_held(self) -> bool:
        """Return whether a living process holds the lock, after watching a few counts at most."""
        try:
            self._watch(3 * BEAT, 0.0, lambda text: None)
        except (Busy, OSError) as outcome:
            return isinstance(outcome, Busy)
        return False

    def is_lost(self) -> bool:
        """Raise the count, and return whether another process has taken the lock from this one."""
        with self._counting:
            if self._own and not self.lost:
                self.lost = not self._count()
            return self.lost

    def _watch(self, lease: float, patience: float, note: Callable[[str], None]) -> Identity | None:
        """Return the record of a dead holder or None if there is no holder, or raise Busy."""
        start, first, is_noted = time.monotonic(), self._read(), False
        while (record := self._read()) is not None:
            waited, alive = time.monotonic() - start, is_alive(record)
            if (record and record == self._dead) or alive is False or is_earlier_allocation(record):
                return record
            # The holder of a lock that was copied along with its folder lives, but elsewhere.
            if (record and record != first) or (alive and record.get("inode") == self._inode()):
                if waited >= patience:
                    raise Busy(_describe(record))
            elif waited >= (lease if record or first else _PATIENCE):
                return record
            elif record and waited > 2 * BEAT and not is_noted:
                is_noted = True
                note(f"{_describe(record)} left {self.path}: waiting {lease:g} s for signs of life")
            time.sleep(_GLANCE)
        return None

    def _read(self) -> Identity | None:
        try:
            return read_record(self.path)
        except OSError as error:
            if error.errno in _GONE:
                return {} if self.path.is_symlink() else None
            raise

    def _inode(self) -> int | None:
        with suppress(OSError):
            return self.path.stat().st_ino
        return None

    def _create(self, record: Identity) -> None:
        try:
            with self.path.open("xb") as file:
                record = record | {"inode": os.fstat(file.fileno()).st_ino}
                file.write(json.dumps(record).encode())
        except FileExistsError:
            raise
        except OSError as error:
            raise OSError(error.errno, f"cannot write {self.path}: {error.strerror}") from None
        self._own, self._counted, self.lost = record, time.time(), False

    def _count(self) -> bool:
        """Write through the descriptor that was read, so as never to touch a successor's file."""
        try:
            with self.path.open("r+b") as file:
                if _parse(file.read(_LONGEST_RECORD)).get("token") != self._own["token"]:
                    return False
                self._own["count"] += 1
                file.seek(0)
                file.write(json.dumps(self._own).encode())
        except OSError as error:
            if error.errno not in _GONE:
                raise
            if time.time() - self._counted > LEASE:
                return False  # a successor may have come and gone
            try:
                self._create(self._own)  # the user has deleted it
            except FileExistsError:
                return False
        self._counted = time.time()
        return True

    def _keep_counting(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError):  # the file system may be back for the next count
                self.is_lost()


def read_record(path: Path) -> Identity:
    """Return the JSON object in a small file, or an empty one if it holds anything else."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # even a pipe must not hold us up
    try:
        return _parse(os.read(descriptor, _LONGEST_RECORD))
    finally:
        os.close(descriptor)


def _parse(content: bytes) -> Identity:
    with suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(content), dict):
            return record
    return {}


def _describe(record: Identity) -> str:
    job = f" in Slurm job {record['job']}" if "job" in record else ""
    return repr(f"process {record.get('pid')} on {record.get('host')}{job}")[1:-1]
