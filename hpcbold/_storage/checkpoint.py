"""The checkpoint: one file, the generation before it, and the lock that keeps a second run out."""

import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._storage.atomic import beside, is_temporary, remove_temporaries, replacing
from hpcbold._storage.files import Damaged, creating, opened
from hpcbold._storage.lock import Busy, Lock, read_record
from hpcbold._storage.processes import is_earlier_allocation, this_allocation
from hpcbold._storage.trees import read_tree, write_tree
from hpcbold._types import Tree


@dataclass(frozen=True)
class CheckpointFile:
    """A tree, and under /chains one packed tree for each rank, handled one at a time."""

    path: Path

    @property
    def previous(self) -> Path:
        return beside(self.path, ".previous")

    @cached_property
    def lock(self) -> Lock:
        return Lock(beside(self.path, ".lock"))

    @cached_property
    def in_use(self) -> bool:
        """Whether a run had the checkpoint when this was first asked."""
        return self.lock.is_held()

    def owns(self, path: Path) -> bool:
        """Return whether `path` leads to a file that is written along with the checkpoint."""
        target, own = (Path(os.path.realpath(one)) for one in (path, self.path))
        companions = (beside(own, suffix) for suffix in (".previous", ".lock", ".fresh"))
        is_beside = target.parent == own.parent
        return target in companions or (is_beside and is_temporary(target.name, own))

    def await_turn(self, note: Callable[[str], None]) -> None:
        """Wait until a run that left its lock is known to be dead. This changes no file."""
        try:
            with self._refusing():
                self.lock.outwait(note)
        except OSError as error:
            raise InputError(
                f"cannot read {self.lock.path}, the lock of output.checkpoint ({error.strerror}): "
                "remove it if no other run is using that checkpoint"
            ) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, on any node. A killed run keeps out none."""
        with self._refusing(), self.lock:
            remove_temporaries(self.path)
            yield

    def check_lock(self) -> None:
        """Raise if another run has taken this one for dead, and has gone on in its place."""
        if self.lock.is_lost():
            raise InputError(
                f"another run has taken over the checkpoint {self.path} while this one was "
                "suspended or cut off, so this one ends and writes nothing: let the other finish"
            )

    def start_over(self, task: str) -> Path | None:
        """Set the checkpoint aside and return its new name, but only once in a Slurm job.

        A requeued job repeats its command. NAME.h5.fresh says which job has started over on which
        `task`, so that it neither loses its own work nor resumes what it was told to set aside.
        """
        marker, aside = beside(self.path, ".fresh"), None
        earlier: Tree = {}
        with suppress(OSError):
            earlier = read_record(marker)
        if not (is_earlier_allocation(earlier) and earlier.get("task") == task):
            aside = self.set_aside("old", previous_too=True)
        if allocation := this_allocation():
            with replacing(marker) as file:
                file.write(json.dumps(allocation | {"task": task}).encode())
        return aside

    def write(self, tree: Tree, chains: Iterable[bytes]) -> None:
        """Replace the checkpoint, and keep the one that it replaces."""
        with creating(self.path, "checkpoint", checksums=True, before=self._keep) as file:
            write_tree(file, tree, checksums=True)
            group = file.create_group("chains")
            for rank, image in enumerate(chains):
                write_tree(group, {str(rank): np.frombuffer(image, np.uint8)}, checksums=True)

    def read(self, warn: Callable[[str], None]) -> tuple[Path, Tree] | None:
        """Return the newest whole generation and its tree, or None if there is no checkpoint."""
        faults: list[str] = []
        for path in (self.path, self.previous):
            try:
                if path.exists():
                    tree = _read_whole(path)
                    if path != self.path:
                        fault = faults[0] if faults else f"{self.path} is missing"
                        warn(f"{fault}: using the previous checkpoint, {path}")
                    return path, tree
            except Damaged as error:
                faults.append(str(error))
        if faults:
            raise Damaged(
                f"{', and '.join(faults)}: restore a copy, or start over with `hpcbold run --fresh`"
            )
        return None

    def set_aside(self, label: str, *, previous_too: bool) -> Path | None:
        """Rename the checkpoint NAME.h5 to the first free NAME.LABEL-n.h5, and return that."""
        self.check_lock()
        path = beside(self.path, "")
        for number in itertools.count(1):
            aside = CheckpointFile(path.with_name(f"{path.stem}.{label}-{number}{path.suffix}"))
            if not aside.path.exists() and not aside.previous.exists():
                break
        moves = [(self.previous, aside.previous)] * previous_too + [(path, aside.path)]
        moved = [old.rename(new) for old, new in moves if old.exists()]
        return moved[-1] if moved else None

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Busy as holder:
            raise InputError(
                f"another run is using the checkpoint {self.path} ({holder}): wait for it to end, "
                "or set another output.checkpoint and output.path"
            ) from None

    def _keep(self) -> None:
        self.check_lock()
        path = beside(self.path, "")
        if path.exists():
            self.previous.unlink(missing_ok=True)
            try:
                os.link(path, self.previous)  # so that there is no moment without a checkpoint
            except OSError:
                path.replace(self.previous)


def read_chains(path: Path) -> Iterator[bytes]:
    """Yield the packed chains of one generation, in the order of their ranks."""
    with opened(path, "checkpoint") as file:
        chains = file["chains"]
        for rank in range(len(chains)):
            yield chains[str(rank)][...].tobytes()


def _read_whole(path: Path) -> Tree:
    with opened(path, "checkpoint") as file:
        tree = read_tree(file, skip=("chains",))
    for _ in read_chains(path):  # reading checks the checksums
        pass
    return tree
