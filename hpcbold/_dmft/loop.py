"""The loop on all ranks. Rank 0 holds its state, and the others learn each problem from it."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcbold._dmft import record
from hpcbold._dmft.average import average, with_result
from hpcbold._dmft.lattice import Lattice
from hpcbold._dmft.start import first_state, nca_iteration
from hpcbold._dmft.state import State
from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._observables.estimator import Estimator
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.sites import solve_sites
from hpcbold._types import Tree
from hpcbold.analysis._result import Result

#: `auto` chooses anew once Δ has changed by more than this logarithm.
_ANOTHER_BATH = 0.7
#: The seconds after which work between two iterations says how far it is.
_QUIET = 3.0


def run_loop(launch: JobLaunch) -> Result | None:
    """Run or resume the job's loop. Only rank 0 gets the result."""
    loop = _Loop(launch)
    with launch.stoppable(loop.whereabouts):
        return loop.run()


class _Loop:
    def __init__(self, launch: JobLaunch) -> None:
        assert launch.job.dmft
        self._launch, self._team, self._dmft = launch, launch.team, launch.job.dmft
        self._noisy = launch.is_sampled
        self._lattice: Lattice
        self._state: State
        self._history: Tree = {}
        self._spoke = time.monotonic()

    def run(self) -> Result | None:
        launch, team = self._launch, self._team
        team.on_root(self._take_up)
        while team.on_root(lambda: bool(self._state.starting)):
            self._move(self._started)
        while True:
            results = solve_sites(launch, *team.on_root(self._tasks))
            if team.on_root(lambda: self._end_iteration(*results)):  # noqa: B023
                break
            self._move(self._advanced)
        launch.save()
        return launch.patiently(lambda: self._final(*results), here=team.is_root)

    def whereabouts(self) -> str:
        is_starting = self._team.on_root(lambda: bool(self._state.starting))
        return (
            "while NCA found the first DMFT bath" if is_starting else "between two DMFT iterations"
        )

    def _take_up(self) -> None:
        launch = self._launch
        self._lattice = Lattice(launch.job, launch.problem.hybridization)
        self._history = {key: value for key, value in launch.loop.items() if key != "state"}
        if launch.loop:
            self._keep(State.from_tree(launch.loop["state"]))
        else:
            self._keep(first_state(launch.job, self._lattice))
        if self._state.starting:
            launch.report.note("DMFT: finding the first bath by NCA")

    def _keep(self, state: State) -> None:
        self._state = state
        self._launch.loop = self._history | {"state": state.to_tree()}

    def _move(self, work: Callable[[], State]) -> None:
        """Go on to the state that `work` returns. At the alarm, the old one stays whole."""
        launch, team = self._launch, self._team
        state = launch.patiently(work, here=team.is_root)
        team.on_root(lambda: self._keep(state))
        launch.pause()

    def _progress(self, text: str) -> None:
        if time.monotonic() - self._spoke >= _QUIET:
            self._note(text)

    def _note(self, text: str) -> None:
        self._launch.report.note(text)
        self._spoke = time.monotonic()

    def _started(self) -> State:
        state = nca_iteration(self._state, self._lattice)
        if state.trail:
            change = np.abs(state.trail[-1].step).max()
            self._progress(
                f"DMFT: first bath, NCA iteration {state.iteration}, change {change:.1e}"
            )
        return state

    def _tasks(self) -> tuple[list[tuple[Problem, Solver]], int]:
        """Return what each impurity is to solve, and the iteration. The Bethe lattice has one."""
        state, solver = self._state, self._launch.job.solver
        chosen = replace(solver, expansion=state.expansion or solver.expansion)
        return [(state.problem, chosen)], state.iteration

    def _end_iteration(self, result: Result) -> bool:
        """Record the solver's result, and return whether the loop ends with it."""
        state, lattice, samples = self._state, self._lattice, result.samples[0]
        found = samples.estimate(Estimator(samples.estimator), lattice.tau, 1).quantities
        bath = state.problem.hybridization
        residual = lattice.residual(state.mu, bath, found)
        # Raised limits have prolonged an iteration that had ended. Those before it are too noisy.
        steps = result.diagnostics.get("steps", 0)
        prolonged = len(state.trail) > state.iteration and steps != state.ended_at
        state = replace(state.with_residual(residual), ended_at=steps)
        if not state.expansion:
            state = replace(state, expansion=result.expansion, chosen_at=state.iteration)
        if self._noisy:
            of_step = lattice.step_deviations(state.mu, bath, found)
            state = with_result(state, result, of_step, anew=prolonged)
        history = record.extended(self._history, state, found, result.warnings, noisy=self._noisy)
        self._history = history
        self._keep(state)
        noise = f", noise {history['noise'][-1]:.1e}" * self._noisy
        flags = f", flagged {', '.join(result.warnings)}" * bool(result.warnings)
        self._note(
            f"DMFT iteration {state.iteration + 1}: μ = {state.mu:.6g}, filling "
            f"{history['filling'][-1]:.5f}, G(β/2) = {history['g_half'][-1]:.5g}, change "
            f"{history['change'][-1]:.1e}{noise}{flags}"
        )
        return bool(history["converged"]) or state.iteration + 1 >= self._dmft.iterations

    def _advanced(self) -> State:
        state = self._state
        moved = state.trail[-1].point - state.trail[state.chosen_at].point
        if np.abs(moved).max() > _ANOTHER_BATH:
            state = replace(state, expansion="")
        if not self._dmft.mixing:
            state = state.probed(self._lattice, self._progress)
        return state.advanced(self._lattice, self._dmft.mixing, noisy=self._noisy)

    def _final(self, result: Result) -> Result:
        history, mean = self._history, None
        if self._noisy:
            converged = bool(history["converged"])
            mean = average(self._state, self._lattice, result, self._progress, converged=converged)
        return record.final_result(result, history, mean)
