"""Runs in parallel, each saved as it ends, so that a benchmark that was stopped resumes."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hpcbold
from analysis.bench.cases import PEER, SOLVERS, UNSAMPLED, case_job
from analysis.bench.cost import N_TAU, Score, window_averages
from analysis.bench.material_cases import SEEDS
from analysis.bench.processes import THERMALIZATION, RunFailed, run_ours, run_peer
from hpcbold._storage.atomic import replacing
from hpcbold._types import Array, Tree
from tests.support.ed import solve_exact

#: The peer's updates between measurements are chosen from these, by short runs of other seeds.
N_MEAS = (200, 400, 800)
TUNING_SEEDS = range(1001, 1009)
TUNING_UPDATES = 1.5e6


class Trial(NamedTuple):
    """One solver on one case."""

    case: str
    solver: str
    beta: float | None = None  # None: the case's own
    seconds: float | None = None  # of sampling; None: the usual


@dataclass(eq=False)
class Harness:
    folder: Path
    cases: tuple[str, ...]
    solvers: tuple[str, ...]
    seeds: int
    seconds: float
    processes: int
    #: Whether to reuse our runs although the source has changed since.
    keep: bool = False
    #: The materials have fewer seeds, and each its own seconds unless they are given here.
    material_seeds: int = SEEDS
    material_seconds: float | None = None
    failures: int = 0

    def scores(self, trials: Iterable[Trial], seeds: int | None = None) -> dict[Trial, Score]:
        """Return the score of each chosen trial. One that fails is reported and left out."""
        chosen = [t for t in trials if t.case in self.cases and t.solver in self.solvers]
        runs: dict[Trial, list[Tree | None]] = {trial: [] for trial in chosen}
        tunings = {trial: self._tuning(trial) for trial in runs if trial.solver == PEER}
        # Solvers take turns, so that a change in the machine's speed meets all alike.
        tasks = [
            (trial, seed)
            for seed in range(1, 1 + (seeds or self.seeds))
            for trial in runs
            if seed == 1 or trial.solver not in UNSAMPLED
        ]
        outcomes = self.in_parallel(lambda trial, seed: self._run(trial, seed, tunings), tasks)
        for (trial, _), outcome in zip(tasks, outcomes, strict=True):
            runs[trial].append(outcome)
        return {
            trial: Score([run for run in found if run], self._exact(trial))
            for trial, found in runs.items()
            if all(found)
        }

    def remembered(self, key: Tree, work: Callable[[], Any], *, ours: bool = False) -> Any:
        """Return what `work` returns, from the file of `key` if there is one."""
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
        path, source = self.folder / "runs" / f"{digest[:20]}.json", _source() if ours else None
        if path.exists():
            record = json.loads(path.read_text())
            if self.keep or record["source"] == source:
                return record["value"]
        record = {"format": 1, "key": key, "source": source, "value": work()}
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(json.dumps(record).encode())
        return record["value"]

    def attempted(
        self, label: str, key: Tree, run: Callable[[], Tree], *, ours: bool = False
    ) -> Tree | None:
        """Return a remembered run. One that fails is reported and counted, and gives None."""

        def work() -> Tree:
            found = run()
            print(f"{label}: {found['seconds']:.1f} s", file=sys.stderr)
            return found

        try:
            return self.remembered(key, work, ours=ours)
        except RunFailed as error:
            print(f"{label} failed with {error}", file=sys.stderr)
            self.failures += 1
            return None

    def _run(self, trial: Trial, seed: int, tunings: dict[Trial, tuple[int, float]]) -> Tree | None:
        job, seconds = case_job(trial.case, trial.beta), trial.seconds or self.seconds
        label = f"{trial.case}, β = {job['model']['beta']:g}, {trial.solver}, seed {seed}"

        def work() -> Tree:
            if trial.solver == PEER:
                n_meas, rate = tunings[trial]
                return run_peer(job, seed, n_meas, rate * seconds)
            limits = {"seed": seed, "time": seconds}
            return run_ours(job | {"solver": SOLVERS[trial.solver], "run": limits})

        key = {"job": job, "solver": trial.solver, "seed": seed, "seconds": seconds}
        if trial.solver == PEER:
            key["keeps"] = "green"  # a saved run without its histogram cannot be fitted
        return self.attempted(label, key, work, ours=trial.solver != PEER)

    def _tuning(self, trial: Trial) -> tuple[int, float]:
        """Return the peer's best N_MEAS, and the updates that it then makes in a second."""
        job = case_job(trial.case, trial.beta)

        def work() -> tuple[int, float]:
            print(f"{trial.case}, β = {job['model']['beta']:g}: tuning {PEER}", file=sys.stderr)
            scores = {}
            for n_meas in N_MEAS:
                tasks = [(job, seed, n_meas, TUNING_UPDATES) for seed in TUNING_SEEDS]
                scores[n_meas] = Score(self.in_parallel(run_peer, tasks), self._exact(trial))
            best = min(scores, key=lambda n: scores[n].mean("sampling") * scores[n].error ** 2)
            return best, (TUNING_UPDATES + THERMALIZATION * best) / scores[best].mean("sampling")

        return self.remembered({"tuning": job}, work)

    def _exact(self, trial: Trial) -> Array:
        job = case_job(trial.case, trial.beta)

        def work() -> list[list[float]]:
            green = solve_exact(job, np.linspace(0, job["model"]["beta"], N_TAU)).G_tau
            return window_averages(np.einsum("taa->ta", green)).tolist()

        return np.array(self.remembered({"exact": job}, work))

    def in_parallel(self, work: Callable[..., Any], tasks: list[Any]) -> list[Any]:
        """Return work(*task) for each task, in their order."""
        pool = ThreadPoolExecutor(self.processes)
        try:
            return list(pool.map(lambda task: work(*task), tasks))
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _source() -> str:
    files = sorted(Path(hpcbold.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
