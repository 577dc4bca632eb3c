"""The runs of both codes on one material, saved and resumed like all others."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import cached_property

from analysis.bench.harness import Harness, Trial
from analysis.bench.material_cases import MATERIALS, WORM_PEER, Material
from analysis.bench.processes import run_ours
from analysis.bench.scatter import Scatter
from analysis.bench.w2dynamics import peer_problem, run_w2dynamics
from hpcbold._model.problem import Problem
from hpcbold._types import Tree

#: The probe of the peer's speed takes a few seconds, and has a seed that no scored run has.
_PROBE_MOVES, _PROBE_SEED = 500_000, 1001


class MaterialRuns:
    def __init__(self, harness: Harness, case: str) -> None:
        self._harness, self.case, self.material = harness, case, MATERIALS[case]
        self.seeds = harness.material_seeds
        self.seconds = harness.material_seconds or self.material.seconds
        self._rates: dict[str, float | None] = {}

    @cached_property
    def problem(self) -> Problem:
        """The model as the peer gets it."""
        return peer_problem(self.material)

    def scores(self, trials: Iterable[Trial]) -> dict[Trial, Scatter]:
        """Return the score of each trial. One that fails is reported and left out."""
        chosen = [trial for trial in trials if trial.solver == "auto" or self._rate(trial.solver)]
        # Solvers take turns, so that a change in the machine's speed meets all alike.
        tasks = [(trial, seed) for seed in range(1, 1 + self.seeds) for trial in chosen]
        outcomes = self._harness.in_parallel(self._run, tasks)
        runs = {trial: outcomes[i :: len(chosen)] for i, trial in enumerate(chosen)}
        return {trial: Scatter(found) for trial, found in runs.items() if all(found)}

    def _settings(self, solver: str) -> Material:
        return replace(self.material, worm=solver == WORM_PEER)

    def _rate(self, peer: str) -> float | None:
        """Return the moves that a peer makes in a second, or None if it fails."""
        if peer not in self._rates:
            material = self._settings(peer)
            probe = self._saved(
                f"probing {peer}",
                {"probe": asdict(material), "job": material.job()},
                lambda: run_w2dynamics(material, self.problem, _PROBE_SEED, _PROBE_MOVES),
            )
            self._rates[peer] = probe["moves"] / probe["sampling"] if probe else None
        return self._rates[peer]

    def _run(self, trial: Trial, seed: int) -> Tree | None:
        material, seconds = self._settings(trial.solver), trial.seconds or self.seconds
        job, ours = material.job(), trial.solver == "auto"

        def work() -> Tree:
            if ours:
                limits = {"seed": seed, "time": seconds}
                return run_ours(job | {"run": limits}, material.classes, probed=True)
            rate = self._rate(trial.solver)
            assert rate
            return run_w2dynamics(material, self.problem, seed, rate * seconds)

        key = {"job": job, "solver": trial.solver, "seed": seed, "seconds": float(seconds)}
        key["material"] = asdict(material)
        return self._saved(f"{trial.solver}, seed {seed}", key, work, ours=ours)

    def _saved(
        self, label: str, key: Tree, work: Callable[[], Tree], *, ours: bool = False
    ) -> Tree | None:
        return self._harness.attempted(f"{self.case}, {label}", key, work, ours=ours)
