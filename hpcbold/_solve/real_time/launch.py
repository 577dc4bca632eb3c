"""The launch of a job in real time: what it checks, and what its checkpoint holds."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcbold._driver.alarm import Alarm
from hpcbold._driver.report import Report
from hpcbold._driver.team import Team
from hpcbold._job import leads
from hpcbold._job.reader import changed_keys, job_to_dict
from hpcbold._job.schema import Job
from hpcbold._methods.real_time import method
from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.plan import Plan
from hpcbold._methods.real_time.pool import Pool
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.real_time.build import build_dot
from hpcbold._types import Tree
from hpcbold.analysis._physics import describe_change


class RealTimeLaunch(JobLaunch):
    """The ledger counts rounds as its stages. Its set-up has the grids and the latest result.

    The points of a piece follow from the seed and from counts, so the ranks have nothing to save.
    """

    dot: Dot

    def __init__(self, job: Job, team: Team, alarm: Alarm, report: Report) -> None:
        super().__init__(job, team, alarm, report)
        self.pool = Pool()  # filled on rank 0
        self.plan: Plan | None = None  # of the present round
        self.done = 0  # its pieces that are in the pool

    def check_problem(self) -> None:
        assert self.job.real_time
        self.dot = build_dot(self.job)
        method.check(self.dot, self.job.real_time.order)

    @property
    def physics(self) -> Tree:
        """The problem without a bath, and beside it the leads."""
        dot, flavors = self.dot, self.dot.n_flavors
        no_bath = Hybridization(self.job.model.beta, np.zeros(0), np.zeros((0, flavors, flavors)))
        return Problem(dot.one_body, dot.interaction, no_bath).to_tree() | dot.to_tree()

    def notes(self) -> Tree:
        rounds = {"pool": self.pool.to_tree(), "done": self.done}
        rounds |= {"plan": self.plan.to_tree()} if self.plan is not None else {}
        notes = {
            "job": json.dumps(job_to_dict(self.job)),
            "problem": self.physics,
            "rounds": rounds,
        }
        return notes | {"warnings": {}, "loop": {}, "solved": {}, "sites": 1}

    def take_up(
        self, source: Path, saved: Tree, chains: Iterator[bytes]
    ) -> tuple[Tree, Iterator[bytes]]:
        if changes := self._changes(saved):
            raise self.another_job(source, changes)
        rounds = saved["rounds"]
        self.pool, self.done = Pool.from_tree(rounds["pool"]), rounds["done"]
        self.plan = Plan.from_tree(rounds["plan"]) if "plan" in rounds else None
        return saved, iter(())

    def share(self) -> None:
        self.dot, self.plan, self.done = self.team.on_root(lambda: (self.dot, self.plan, self.done))
        self.job = replace(self.job, run=replace(self.job.run, seed=self.limits.seed))

    def _changes(self, saved: Tree) -> list[str]:
        """Return in words what forbids going on. The order may rise, and the numbers decide."""
        old, new = json.loads(saved["job"]), job_to_dict(self.job)
        if "real_time" not in old:
            return ["it is one in imaginary time"]
        named = leads.changes(old, new)
        changes = [text for text in named if text.startswith("real_time.")]
        sampled = Plan.from_tree(saved["rounds"]["plan"]).order if "plan" in saved["rounds"] else 1
        if new["real_time"].get("order", sampled) >= sampled:
            changes = [text for text in changes if not text.startswith("real_time.order")]
        if self.job.run.seed not in (None, old["run"]["seed"]):
            changes.append(describe_change("run.seed", old, new))
        if not _is_same(saved["problem"], self.physics):
            keys = [key for key in changed_keys(old, new) if key.startswith("model.")]
            found = [describe_change(key, old, new) for key in keys]
            found += [text for text in named if not text.startswith("real_time.")]
            changes += found or ["the content of a file that it reads differs"]
        return changes


def _is_same(old: object, new: object) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_is_same(old[key], new[key]) for key in old)
    a, b = np.asarray(old), np.asarray(new)
    return a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-12 * np.abs(a).max(initial=0.0))
