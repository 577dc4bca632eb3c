"""What every loop does on all ranks. Rank 0 holds its state, and the others learn from it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from hpcbold._dmft import record
from hpcbold._dmft.course import Course
from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.sites import solve_sites
from hpcbold._types import Tree
from hpcbold.analysis._result import Result

State = TypeVar("State", bound=Course)

#: The seconds after which work between two iterations says how far it is.
_QUIET = 3.0


class Loop(ABC, Generic[State]):
    """A lattice's loop fills in the abstract methods. Those that return something run on rank 0."""

    def __init__(self, launch: JobLaunch) -> None:
        assert launch.job.dmft
        self._launch, self._team, self._dmft = launch, launch.team, launch.job.dmft
        self._noisy = launch.is_sampled
        self._state: State
        self._history: Tree = {key: value for key, value in launch.loop.items() if key != "state"}
        self._spoke = time.monotonic()

    def run(self) -> Result | None:
        """Run or resume the loop. Only rank 0 gets the result."""
        launch, team = self._launch, self._team
        with launch.stoppable(self._whereabouts):
            self._start()
            while True:
                tasks, iteration, effort = team.on_root(self._tasks)
                with launch.reduced(effort):
                    results = solve_sites(launch, tasks, iteration)
                self._end_iteration(results)
                if team.on_root(self._is_over):
                    break
                self._move(self._advanced)
            launch.save()
            return launch.patiently(lambda: self._final(results), here=team.is_root)

    @abstractmethod
    def _start(self) -> None:
        """Take up the state of the checkpoint, or find the first."""

    @abstractmethod
    def _tasks(self) -> tuple[list[tuple[Problem, Solver]], int, float]:
        """Return what each impurity is to solve, the iteration, and its share of `[run]`."""

    @abstractmethod
    def _end_iteration(self, results: list[Result]) -> None:
        """Compare the results, which only rank 0 has, with the lattice, and `_record` that."""

    @abstractmethod
    def _advanced(self) -> State:
        """Return the state of the next iteration."""

    @abstractmethod
    def _final(self, results: list[Result]) -> Result:
        """Return the loop's result, given those of its last iteration."""

    def _whereabouts(self) -> str:
        return "between two DMFT iterations"

    def _keep(self, state: State) -> None:
        self._state = state
        self._launch.loop = self._history | {"state": state.to_tree()}

    def _move(self, work: Callable[[], State]) -> None:
        """Go on to the state that `work` returns. At the alarm, the old one stays whole."""
        launch, team = self._launch, self._team
        state = launch.patiently(work, here=team.is_root)
        team.on_root(lambda: self._keep(state))
        launch.pause()

    def _record(self, state: State, row: Tree, warnings: dict[str, str], firsts: list[int]) -> None:
        """Keep a state whose iteration has ended, and print its line, with the sites `firsts`."""
        self._history = record.extended(self._history, state, row, warnings, noisy=self._noisy)
        self._keep(state)
        self._note(record.last_line(self._history, firsts))

    def _is_over(self) -> bool:
        return self._history["converged"] or self._state.iteration + 1 >= self._dmft.iterations

    def _progress(self, text: str) -> None:
        if time.monotonic() - self._spoke >= _QUIET:
            self._note(text)

    def _note(self, text: str) -> None:
        self._launch.report.note(text)
        self._spoke = time.monotonic()
