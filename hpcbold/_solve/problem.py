"""One impurity problem in, one result out."""

from dataclasses import replace

import numpy as np

from hpcbold._driver.method import Assessment, Chain, Log, Method
from hpcbold._driver.run import run_method
from hpcbold._job.measure import request_of
from hpcbold._job.reader import job_to_dict
from hpcbold._job.schema import Job, Solver
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._methods.resummation.two_particle import describe_chi
from hpcbold._model.problem import Problem
from hpcbold._observables.description import SMALLEST_SAMPLED, Description
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._solve import methods
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.pilots import prepare
from hpcbold._statistics.agreement import Monitors
from hpcbold._statistics.ledger import Ledger
from hpcbold._statistics.schema import Sums
from hpcbold._types import Tree
from hpcbold.analysis._merge import NoEstimate
from hpcbold.analysis._result import Result
from hpcbold.analysis._samples import Samples

#: Warnings that no run is long enough to end.
_LASTING = ("poor_sign", "refused", "resummation")
#: With no more flavors than these, a resummation is too quick to share.
_FEW_FLAVORS = 4


def solve_problem(
    launch: JobLaunch, problem: Problem, stage: int = 0, solver: Solver | None = None, site: int = 0
) -> Result | None:
    """Run a solver, by default the job's, to the limits of `[run]`. Only rank 0 gets the result.

    A new `stage` starts from the tuning of the last chains of the same `site`.
    """
    method = _Impurity(launch.job, problem, solver or launch.job.solver, launch.team.size)
    caveats = run_method(launch, method, stage, site)

    def finish() -> Result:
        result = method.result(launch.ledger)
        if result is None:
            raise NoEstimate(
                f"{launch.ledger.steps:,} steps per chain are too few for error bars, so there is "
                "no result: raise run.steps or run.time, and run again"
            )
        return replace(result, warnings=launch.warnings | result.warnings | caveats)

    with launch.report.doing("the error bars"):
        return launch.team.on_each(lambda: finish() if launch.team.is_root else None)


def solve_by_nca(problem: Problem, *, with_chi: bool = False) -> Estimator:
    """Return what gives NCA's quantities on any grids. It needs no launch.

    Of bosons it has the static screening only, which is all that a first guess needs.
    """
    describer = Describer(problem)
    tree = describer.resummed("nca")
    if with_chi:
        tree["chi"] = describe_chi(describer, "nca", Description(tree).symmetries)
    return Estimator(tree)


def assess(result: Result, target: float) -> Assessment:
    """Judge a result by the largest relative error of a diagonal G(τ)."""
    green, least = result.G_tau, result.diagnostics["resummation_error"]
    size, error = (np.einsum("taa->ta", each) for each in (np.abs(green.mean), green.error))
    by_quadrature = (error < 2 * least * size) & (least >= target)
    settled = (error <= target * size) | by_quadrature | (size + error < SMALLEST_SAMPLED)
    passing = (text for flag, text in result.warnings.items() if flag not in _LASTING)
    sign = result.warnings.get("poor_sign", "")
    return Assessment(result.relative_error, next(passing, ""), sign, bool(settled.all()))


class _Impurity(Method):
    """Whichever expansion the job asks for, as the framework sees it."""

    judged = "G(τ)"

    def __init__(self, job: Job, problem: Problem, solver: Solver, ranks: int) -> None:
        self._job, self._problem, self._solver, self._ranks = job, problem, solver, ranks
        self.wants_help = problem.n_flavors > _FEW_FLAVORS and solver.expansion != "cthyb"
        self._latest: tuple[int, Result | None] = -1, None  # by the steps that it comes from

    def set_up(self, seed: np.random.SeedSequence, core_seconds: float, log: Log) -> Tree:
        budget = Budget(
            core_seconds / self._ranks, self._ranks, self._job.run.target_error, self.share
        )
        if not is_sampled(self._solver.expansion):
            budget = Budget(share=self.share)  # its quadrature is the whole answer
        request = request_of(self._job.measure, self._problem.n_flavors)
        return prepare(self._problem, self._solver, seed, budget, log, request)

    def adopt(self, setup: Tree) -> None:
        self.setup, self.name = setup, setup["expansion"]
        self.needs_chains, self._estimator = is_sampled(self.name), Estimator(setup["estimator"])

    def compile(self, log: Log) -> None:
        methods.compile_kernel(self.setup, log)

    def new_chain(self, seed: np.random.SeedSequence, previous: Tree | None) -> Chain:
        return methods.new_chain(self.setup, seed, previous)

    def monitors(self, sums: Sums) -> Monitors:
        return self._estimator.monitors(sums)

    def assess(self, ledger: Ledger, target: float) -> Assessment | None:
        result = self.result(ledger)
        return assess(result, target) if result else None

    def result(self, ledger: Ledger) -> Result | None:
        if self._latest[0] != ledger.steps:
            self._latest = ledger.steps, self._estimate(ledger)
        return self._latest[1]

    def _estimate(self, ledger: Ledger) -> Result | None:
        job, samples = self._job, Samples.from_ledger(ledger)
        tau = np.linspace(0, self._problem.beta, job.output.n_tau)
        try:
            estimates = samples.estimate(self._estimator, tau, job.output.n_iw)
        except TooFewBins:
            return None
        return Result(
            job=job_to_dict(job),
            problem=self._problem.to_tree(),
            expansion=samples.expansion,
            seeds=(job.run.seed,) if ledger.steps and job.run.seed is not None else (),
            quantities=estimates.quantities,
            G_nca=self._estimator.described.given_nca(tau),
            diagnostics=estimates.diagnostics,
            warnings=estimates.warnings,
            samples=(samples,),
            basis=self._estimator.described.basis,
        )
