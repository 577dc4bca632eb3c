"""A crystal's part in the loop. Every rank sums over its own points of the mesh."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft import record
from hpcbold._dmft.convergence import WINDOW
from hpcbold._dmft.crystal.average import allowing_for_the_gap, average, to_average
from hpcbold._dmft.crystal.embedding import Answer, Embedding, Question, answer
from hpcbold._dmft.crystal.launch import CrystalLaunch
from hpcbold._dmft.crystal.state import FIRST_EFFORT, State
from hpcbold._dmft.loop import Loop
from hpcbold._dmft.residual import TOLERANCE
from hpcbold._dmft.sites import Quantities, site_rows, with_sites
from hpcbold._job.schema import Solver
from hpcbold._lattice.zone import Zone
from hpcbold._model.problem import Problem
from hpcbold._numerics.share import Share
from hpcbold._observables.estimator import Estimator
from hpcbold._solve.pilots import GOOD_SIGN_OF_ONE
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array
from hpcbold.analysis._result import Result

#: The occupations of a flavor differ if they are so many errors apart, and visibly.
_APART, _VISIBLE = 4.0, 1e-3


class CrystalLoop(Loop[State]):
    def __init__(self, launch: CrystalLaunch) -> None:
        super().__init__(launch)
        team = launch.team
        survey = team.on_root(lambda: launch.survey)
        self._embedding = Embedding(survey, launch.problem, self._dmft.filling)
        cell, share = survey.cell, Share(team.rank, team.size, launch.total)
        self._zone = team.on_each(lambda: Zone(cell.hamiltonian, cell.mesh, share))
        #: Of the latest iteration: each kind's G at the loop's frequencies, and μ and the like.
        self._greens: list[Array] = []
        self._of_lattice: Quantities = {}

    def _answer(self, question: Question) -> Answer:
        with self._launch.report.doing("the sums over k"):
            return answer(self._zone, self._embedding.frequencies, question)

    def _start(self) -> None:
        launch, team = self._launch, self._team
        if launch.loop:
            team.on_root(lambda: self._keep(State.from_tree(launch.loop["state"])))
            return
        question = team.on_root(self._embedding.first_question)
        found = self._answer(question)
        team.on_root(lambda: self._keep(self._first_state(question, found)))

    def _first_state(self, question: Question, found: Answer) -> State:
        """Take the bath of a static Σ, unless the job has one."""
        embedding, launch = self._embedding, self._launch
        point = embedding.asked(question, found).point[0]
        baths, shifts = embedding.points.impurities(point, np.full(len(point), TOLERANCE / 100))
        if launch.job.bath:
            baths = (launch.problem.hybridization,) * len(baths)
        effort = FIRST_EFFORT if self._noisy and self._dmft.iterations > WINDOW else 1.0
        return State(embedding.survey, baths, shifts, effort)

    def _problems(self) -> list[Problem]:
        pairs = enumerate(zip(self._state.baths, self._state.shifts, strict=True))
        return [self._embedding.problem(kind, *pair) for kind, pair in pairs]

    def _tasks(self) -> tuple[list[tuple[Problem, Solver]], int, float]:
        state, solver = self._state, self._launch.job.solver
        names = state.expansions.split() or [solver.expansion] * len(state.baths)
        solvers = [replace(solver, expansion=name) for name in names]
        return list(zip(self._problems(), solvers, strict=True)), state.iteration, state.effort

    def _end_iteration(self, results: list[Result]) -> None:
        embedding, team = self._embedding, self._team
        found = team.on_each(lambda: [self._far_enough(one) for one in results])
        question = team.on_root(
            lambda: embedding.question(self._problems(), self._state.shifts, found)
        )
        sums = self._answer(question)
        team.on_root(lambda: self._compare(results, found, question, sums))

    def _far_enough(self, result: Result) -> Quantities:
        """Return a result's quantities with all the loop's frequencies, and with β/2."""
        needed, samples = int(self._embedding.frequencies.indices[-1]) + 1, result.samples[0]
        if len(result.omega_n) >= needed and len(result.tau) % 2:
            return result.quantities
        tau = np.linspace(0, result.beta, 3)
        return samples.estimate(Estimator(samples.estimator), tau, needed).quantities

    def _compare(
        self, results: list[Result], found: list[Quantities], question: Question, sums: Answer
    ) -> None:
        state, embedding, cell = self._state, self._embedding, self._embedding.cell
        asked = embedding.asked(question, sums)
        residual = embedding.residual(state.baths, state.shifts, asked)
        state = state.with_residual(residual, results[-1].diagnostics.get("steps", 0))
        if not state.expansions:
            names = " ".join(result.expansion for result in results)
            state = replace(state, expansions=names, chosen_at=state.iteration)
        self._greens = [one["G_iw"].mean[embedding.frequencies.indices] for one in found]
        self._of_lattice = embedding.lattice_estimates(asked, found)
        if self._noisy:
            state = state.with_quantities(to_average(results) | self._of_lattice, asked.point[1:-1])
        row = site_rows(found, cell.kinds, cell.frames, results[0].beta) | {
            "mu": asked.mu[0],
            "filling": asked.filling,
            "effort": state.effort,
            "probe": float(state.iteration in state.displaced),
            "lattice_density": asked.density[0].sum(axis=1)[cell.kinds],
            "double_counting": asked.counting[0].mean(axis=1)[cell.kinds],
        }
        warnings: dict[str, str] = {}
        for site, result in zip(cell.firsts, results, strict=True):
            for flag, text in result.warnings.items():
                if flag not in self._launch.warnings:
                    warnings.setdefault(flag, f"on site {site}, " * (len(results) > 1) + text)
        self._record(state, row, warnings, cell.firsts.tolist())

    def _advanced(self) -> State:
        state, dmft = self._state, self._dmft
        left = dmft.iterations - state.iteration - 1
        state = state.advanced(self._embedding, dmft.mixing, left, noisy=self._noisy)
        if self._launch.job.solver.expansion != "auto" or self._launch.problem.n_flavors > 2:
            return state
        # Pilots judge by G's relative error at all τ, and a lattice feels its absolute error.
        signs = np.real(self._history["sign"][-1])[self._embedding.cell.firsts]
        pairs = zip(state.expansions.split(), signs, strict=False)
        names = (name if sign > GOOD_SIGN_OF_ONE else "cthyb" for name, sign in pairs)
        return replace(state, expansions=" ".join(names))

    def _final(self, results: list[Result]) -> Result:
        state, embedding, history, first = self._state, self._embedding, self._history, results[0]
        cell, mean, of_lattice = embedding.cell, None, self._of_lattice
        if self._noisy:
            converged = bool(history["converged"])
            mean, of_lattice = average(
                state, embedding, results, self._greens, of_lattice, converged=converged
            )
        of_kinds = mean.quantities if mean else [result.quantities for result in results]
        of_kinds = allowing_for_the_gap(of_kinds, state, embedding, first.tau)
        first = replace(first, quantities=with_sites(of_kinds, cell.kinds, cell.frames, first.beta))
        history = history | {
            "cell": cell.to_tree(),
            "free": state.survey.free,
            "double_counting_mean": np.asarray(of_lattice["counting"].mean),
        }
        result = record.final_result(first, history, mean)
        warnings = self._launch.warnings | self._mismatch(of_lattice["excess"])
        if mean and history["converged"] and not state.has_slopes:
            warnings["few_slopes"] = (
                "the DMFT loop had too few iterations, or too much noise, to measure how it "
                "amplifies that noise, so the errors may be too small by a factor of two or more: "
                "raise dmft.iterations or the limits of [run], and start over with --fresh"
            )
        return replace(result, warnings=result.warnings | warnings)

    def _mismatch(self, excess: Estimate) -> dict[str, str]:
        beyond = np.abs(excess.mean) - np.maximum(_APART * excess.error, _VISIBLE)
        if beyond.max() <= 0:
            return {}
        kind, flavor = map(int, np.unravel_index(np.argmax(beyond), beyond.shape))
        return {
            "occupations_differ": (
                f"the flavor {flavor} of site {self._embedding.cell.firsts[kind]} holds "
                f"{excess.mean[kind, flavor]:+.2g} more electrons on the lattice than on the "
                "impurity, so the loop is not self-consistent: raise dmft.iterations, and run again"
            )
        }
