"""The launch of a job: the framework's, with a problem to check and to recognise."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hpcbold._driver.alarm import Alarm
from hpcbold._driver.launch import Launch, Limits
from hpcbold._driver.report import WARNING, Report
from hpcbold._driver.team import Team
from hpcbold._errors import InputError
from hpcbold._job.build import build_problem
from hpcbold._job.reader import changed_keys, job_to_dict
from hpcbold._job.schema import Job
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._model.problem import Problem
from hpcbold._solve.limits import check_size
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.files import check_replaceable
from hpcbold._types import Tree
from hpcbold.analysis._merge import Snapshot, stage_in_words
from hpcbold.analysis._physics import describe_change, physics_changes
from hpcbold.analysis._upgrade import upgrade, upgrade_chains

#: The keys of `[dmft]` that may change as a loop is resumed.
_FREE = ("dmft.iterations", "dmft.path")


class JobLaunch(Launch):
    """Once it is open, `job` has its seed, and `problem` is the job's own.

    `loop` belongs to a DMFT loop, and is saved with the rest. So are the results that rank 0 has
    `solved` in the present iteration, if that has several `sites`.
    """

    def __init__(self, job: Job, team: Team, alarm: Alarm, report: Report) -> None:
        self.is_sampled = is_sampled(job.solver.expansion)
        # NCA, OCA and TCA ignore [run].
        limits = Limits(**vars(job.run)) if self.is_sampled else Limits()
        super().__init__(limits, job.output.checkpoint, team, alarm, report)
        self.job = job
        self.problem: Problem
        self.warnings: dict[str, str] = {}  # on rank 0: those of the input, which results keep
        self.loop: Tree = {}
        self.solved: Tree = {}
        self.sites = 1

    @property
    def stage_name(self) -> str:  # type: ignore[override]
        return f"DMFT {stage_in_words(self.ledger.stage, self.sites)}" * bool(self.loop)

    def check_problem(self) -> None:
        self.problem = build_problem(self.job, self._log_input)
        check_size(self.problem, self.job.solver)

    def check(self) -> None:
        self.check_problem()
        path = self.job.output.path
        if not path:
            return
        check_writable(path, "output.path")
        if self.file:
            check_writable(self.file.path, "output.checkpoint")
            check_writable(path, "output.path")  # the checkpoint's folder may now have its name
            if self.file.owns(path):
                raise InputError(
                    f"output.path is {path}, a name that output.checkpoint needs: choose another"
                )
        check_replaceable(path, "output.path", "result")

    def task(self) -> str:
        tables = job_to_dict(self.job) | {"run": {"seed": self.job.run.seed}, "output": {}}
        tables.get("dmft", {}).pop("iterations", None)
        if tables["solver"]["basis"] == "auto":  # as in the releases that lacked the key
            del tables["solver"]["basis"]
        return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()

    def notes(self) -> Tree:
        job, problem = json.dumps(job_to_dict(self.job)), self.problem.to_tree()
        of_loop = {"loop": self.loop, "solved": self.solved, "sites": self.sites}
        return {"job": job, "problem": problem, "warnings": self.warnings} | of_loop

    def take_up(
        self, source: Path, saved: Tree, chains: Iterator[bytes]
    ) -> tuple[Tree, Iterator[bytes]]:
        chains, saved = upgrade_chains(saved, chains), upgrade(saved)
        old, job = Snapshot.from_tree(saved), job_to_dict(self.job)
        tables = ("solver.", "dmft.", "measure.")
        fixed = [key for key in changed_keys(old.job, job) if key.startswith(tables)]
        if old.seeds and self.is_sampled and self.job.run.seed not in (None, *old.seeds):
            fixed.append("run.seed")
        changes = physics_changes(old.job, Problem.from_tree(old.problem), job, self.problem)
        if not changes and ("bath" in old.job) != ("bath" in job):
            fixed.append("bath.kind")  # a loop without a bath starts from the atom, not its band
        changes += [describe_change(k, old.job, job) for k in fixed if k not in _FREE]
        if changes:
            raise self.another_job(source, changes)
        self.loop, self.solved, self.sites = old.loop, saved["solved"], saved["sites"]
        return saved, chains

    @staticmethod
    def another_job(source: Path, changes: list[str]) -> InputError:
        return InputError(
            f"the checkpoint {source} belongs to another job ({'; '.join(changes)}): undo the "
            "change, set another output.checkpoint and output.path, or start over with --fresh, "
            "which sets the old checkpoint aside"
        )

    def share(self) -> None:
        shared = self.team.on_root(lambda: (self.problem, self.loop, self.sites))
        self.problem, self.loop, self.sites = shared
        if self.is_sampled:
            self.job = replace(self.job, run=replace(self.job.run, seed=self.limits.seed))

    def _log_input(self, text: str) -> None:
        self.report.log(text)
        if text.startswith(WARNING) and not self.job.dmft:  # a loop's bath is only a first guess
            self._keep_warning("bath", text.removeprefix(WARNING))

    def _keep_warning(self, flag: str, text: str) -> None:
        self.warnings = {flag: ". Also, ".join([*self.warnings.values(), text])}
