"""The Bethe lattice's part in the loop. Even an antiferromagnet has one impurity."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft import record
from hpcbold._dmft.bethe.average import average
from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._dmft.bethe.start import first_state, nca_iteration
from hpcbold._dmft.bethe.state import State
from hpcbold._dmft.loop import Loop
from hpcbold._dmft.sites import site_rows, with_sites
from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._observables.estimator import Estimator
from hpcbold.analysis._combine import OF_THE_EXPANSION
from hpcbold.analysis._result import Result

#: `auto` chooses anew once Δ has changed by more than this logarithm.
_ANOTHER_BATH = 0.7


class BetheLoop(Loop[State]):
    def _start(self) -> None:
        self._team.on_root(self._take_up)
        while self._team.on_root(lambda: bool(self._state.starting)):
            self._move(self._started)

    def _whereabouts(self) -> str:
        is_starting = self._team.on_root(lambda: bool(self._state.starting))
        return "while NCA found the first DMFT bath" if is_starting else super()._whereabouts()

    def _take_up(self) -> None:
        launch = self._launch
        self._lattice = Lattice(launch.job, launch.problem)
        if launch.loop:
            self._keep(State.from_tree(launch.loop["state"]))
        else:
            self._keep(first_state(launch.job, self._lattice))
        if self._state.starting:
            launch.report.note("DMFT: finding the first bath by NCA")

    def _started(self) -> State:
        state = nca_iteration(self._state, self._lattice)
        if state.trail:
            change = np.abs(state.trail[-1].step).max()
            self._progress(
                f"DMFT: first bath, NCA iteration {state.iteration}, change {change:.1e}"
            )
        return state

    def _tasks(self) -> tuple[list[tuple[Problem, Solver]], int, float]:
        state, solver = self._state, self._launch.job.solver
        chosen = replace(solver, expansion=state.expansion or solver.expansion)
        return [(state.problem, chosen)], state.iteration, 1.0

    def _end_iteration(self, results: list[Result]) -> None:
        self._team.on_root(lambda: self._compare(*results))

    def _compare(self, result: Result) -> None:
        state, lattice, samples = self._state, self._lattice, result.samples[0]
        found = samples.estimate(Estimator(samples.estimator), lattice.tau, 1).quantities
        bath = state.problem.hybridization
        residual = lattice.residual(state.mu, bath, found)
        state = state.with_residual(residual, result.diagnostics.get("steps", 0))
        if not state.expansion:
            state = replace(state, expansion=result.expansion, chosen_at=state.iteration)
        if self._noisy:
            kept = {k: x for k, x in result.quantities.items() if k not in OF_THE_EXPANSION}
            state = state.with_quantities(kept, lattice.step_deviations(state.mu, bath, found))
        row = site_rows([found], lattice.kinds, lattice.frames, result.beta)
        row |= {"mu": state.mu, "filling": row["impurity_density"][0]}
        row["double_counting"] = np.zeros(len(lattice.kinds))
        self._record(state, row, result.warnings, [0])

    def _advanced(self) -> State:
        state = self._state
        moved = state.trail[-1].point - state.trail[state.chosen_at].point
        if np.abs(moved).max() > _ANOTHER_BATH:
            state = replace(state, expansion="")
        if not self._dmft.mixing:
            state = state.probed(self._lattice, self._progress)
        return state.advanced(self._lattice, self._dmft.mixing, noisy=self._noisy)

    def _final(self, results: list[Result]) -> Result:
        (result,), history, lattice, mean = results, self._history, self._lattice, None
        if self._noisy:
            converged = bool(history["converged"])
            mean = average(self._state, lattice, result, self._progress, converged=converged)
        of_kind = mean.quantities[0] if mean else result.quantities
        quantities = with_sites([of_kind], lattice.kinds, lattice.frames, result.beta)
        return record.final_result(replace(result, quantities=quantities), history, mean)
