"""Results from files: of one run, finished or not, or of several independent runs together."""

import json
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError, ResultWarning
from hpcbold._job.schema import APPROXIMATIONS
from hpcbold._model.problem import Problem
from hpcbold._observables.description import Description
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._statistics.ledger import Ledger
from hpcbold._storage.checkpoint import CheckpointFile
from hpcbold._storage.files import Damaged, file_kind, read_file
from hpcbold._types import Tree
from hpcbold.analysis._combine import combine, pool
from hpcbold.analysis._physics import physics_changes
from hpcbold.analysis._real_time import from_findings
from hpcbold.analysis._result import Result, result_from_tree
from hpcbold.analysis._samples import Samples
from hpcbold.analysis._upgrade import upgrade


class NoEstimate(InputError):
    """A run has not yet measured enough for error bars."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a checkpoint holds, but for its chains."""

    job: Tree
    problem: Tree
    ledger: Ledger
    loop: Tree  # the state of a DMFT loop
    warnings: dict[str, str]  # those of the input
    stage: str  # its iteration, and its site if several are solved

    @classmethod
    def from_tree(cls, tree: Tree) -> "Snapshot":
        ledger = Ledger.from_tree(tree["ledger"])
        job, stage = json.loads(tree["job"]), stage_in_words(ledger.stage, tree["sites"])
        return cls(job, tree["problem"], ledger, tree["loop"], tree["warnings"], stage)

    @property
    def seeds(self) -> tuple[int, ...]:
        return (self.job["run"]["seed"],) if "seed" in self.job["run"] else ()

    @property
    def finished(self) -> bool:
        if not self.loop:
            return self.ledger.finished
        if self.ledger.chains and not self.ledger.finished:
            return False  # also where raised limits have reopened the last iteration
        ended = len(self.loop.get("mu", ()))
        return bool(self.loop.get("converged")) or ended >= self.job["dmft"]["iterations"]

    @property
    def history(self) -> Tree:
        """The iterations of a DMFT loop that have ended."""
        return {key: value for key, value in self.loop.items() if key != "state"}

    @property
    def samples(self) -> tuple[Samples, ...]:
        return (Samples.from_ledger(self.ledger),) if self.ledger.steps else ()


def stage_in_words(stage: int, sites: int) -> str:
    """Name one of the runs of a loop that solves so many sites in each iteration."""
    iteration, site = divmod(stage, sites)
    return f"iteration {iteration + 1}" + f", impurity {site + 1} of {sites}" * (sites > 1)


def load(path: str | os.PathLike[str]) -> Result:
    """Return the result in a result file, or the result so far in a checkpoint."""
    return as_result(read_run(Path(path), lambda text: warnings.warn(text, ResultWarning, 2)))


def read_run(path: Path, warn: Callable[[str], None]) -> Result | Snapshot:
    """Read a result, or the newest whole generation of a checkpoint."""
    checkpoint = CheckpointFile(path)
    try:
        if file_kind(path) != "checkpoint":
            tree = upgrade(read_file(path, "result", "checkpoint"))
            if tree.get("expansion") == "real-time":
                return from_findings(json.loads(tree["job"]), tree["problem"], tree, path)
            return result_from_tree(tree, path)
    except Damaged as error:
        if not checkpoint.previous.exists():
            raise Damaged(f"{error}: give a result or a checkpoint of `hpcbold run`") from None
    found = checkpoint.read(warn)
    if found is None:
        raise InputError(f"{path} vanished while it was read")
    return Snapshot.from_tree(upgrade(found[1]))


def as_result(run: Result | Snapshot) -> Result:
    """Return a result as it is, and the jackknife of a checkpoint's bins."""
    if isinstance(run, Result):
        return run
    if "real_time" in run.job:
        if "latest" not in run.ledger.setup:
            raise NoEstimate("this checkpoint is from the set-up, and holds no values: run longer")
        return from_findings(run.job, run.problem, run.ledger.setup["latest"], "the checkpoint")
    if run.job["solver"]["expansion"] in APPROXIMATIONS:
        raise NoEstimate(
            "a checkpoint of NCA, OCA or TCA holds no values: give the result, which `hpcbold run` "
            "writes as it finishes"
        )
    result = _from_samples(run, run.samples, run.seeds, run.warnings)
    if not run.loop:
        return result
    caveat = (
        f"these are the values of DMFT {run.stage} alone, and their errors "
        "cover neither the noise of the bath nor its distance from the solution: the loop's own "
        "result is written as it finishes"
    )
    # The bins belong to the problem of their own iteration.
    return replace(
        result,
        problem=Description(run.samples[0].estimator).given_problem,
        warnings=result.warnings | {"one_iteration": caveat},
        dmft=run.history,
    )


def merge(paths: Sequence[Path], warn: Callable[[str], None]) -> Result:
    """Return the joint result of independent runs of one problem."""
    first = read_run(paths[0], warn)
    if len(paths) == 1:
        return as_result(first)
    samples: list[Samples] = []
    owners: dict[int, Path] = {}
    of_input: dict[str, str] = {}
    for index, path in enumerate(paths):
        run = read_run(path, warn) if index else first
        _check_mergeable(first, paths[0], run, path)
        for seed in run.seeds:
            if seed in owners:
                raise InputError(
                    f"{owners[seed]} and {path} share random streams, since both have run.seed = "
                    f"{seed}: give only the longer of the two, and give each run its own seed"
                )
            owners[seed] = path
        of_input |= {flag: text for flag, text in run.warnings.items() if flag == "bath"}
        if not run.samples:
            warn(f"{path} has measured nothing yet, and adds nothing")
        for one in run.samples:
            samples = pool(samples, one)
    return _from_samples(first, samples, tuple(owners), of_input)


def _check_mergeable(
    first: Result | Snapshot, first_path: Path, run: Result | Snapshot, path: Path
) -> None:
    if "real_time" in run.job:
        raise InputError(
            f"{path} is a run in real time, which samples with its own Π and cannot be merged: "
            "resume one run with more ranks or more time"
        )
    if "dmft" in run.job:
        raise InputError(f"{path} is a DMFT loop, whose bath is its own: it cannot be merged")
    if (name := run.job["solver"]["expansion"]) in APPROXIMATIONS:
        raise InputError(f"{path} has solver.expansion = {name}, which has no bins: leave it out")
    problems = [Problem.from_tree(one.problem) for one in (first, run)]
    if changes := physics_changes(first.job, problems[0], run.job, problems[1]):
        raise InputError(
            f"{path} has other physics than {first_path} ({'; '.join(changes)}): only runs of "
            "one problem can be merged"
        )


def _from_samples(
    run: Result | Snapshot,
    samples: Sequence[Samples],
    seeds: tuple[int, ...],
    of_input: dict[str, str],
) -> Result:
    """Return the estimates of these samples, on the grids of `run`."""
    output = run.job["output"]
    tau = np.linspace(0, run.problem["beta"], output["n_tau"])
    parts, names, bases = [], [], []
    for one in samples:
        estimator = Estimator(one.estimator)
        try:
            parts.append(one.estimate(estimator, tau, output["n_iw"]))
            names.append(one.expansion)
            bases.append(estimator.described.basis)
        except TooFewBins:
            continue  # kept in the file, where a later merge may find it company
    if not parts:
        steps = sum(int(one.bins[:, 0].sum()) for one in samples)
        raise NoEstimate(f"{steps:,} measured steps are too few for error bars: run longer")
    estimates = combine(parts, names)
    sign = estimates.quantities["sign"]  # of the most precise part
    return Result(
        job=run.job,
        problem=run.problem,
        expansion="+".join(dict.fromkeys(names)),
        seeds=seeds,
        quantities=estimates.quantities,
        G_nca=estimator.described.given_nca(tau),
        diagnostics=estimates.diagnostics,
        warnings=of_input | estimates.warnings,
        samples=tuple(samples),
        basis=next(w for w, x in zip(bases, parts, strict=True) if x.quantities["sign"] is sign),
    )
