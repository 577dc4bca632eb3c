"""Solving the several impurities of one iteration, each with chains of its own."""

from collections.abc import Sequence

from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.problem import solve_problem
from hpcbold.analysis._result import Result, result_from_tree


def solve_sites(
    launch: JobLaunch, tasks: Sequence[tuple[Problem, Solver]], iteration: int
) -> list[Result]:
    """Solve the sites in turn, and return their results on rank 0.

    Checkpoints keep the results of the sites that are done, so a launch goes on at the same site.
    """
    results, launch.sites = [], len(tasks)
    for site, (problem, solver) in enumerate(tasks):
        stage = iteration * len(tasks) + site
        if stage < launch.ledger.stage:
            if launch.team.is_root:
                results.append(result_from_tree(launch.solved[str(site)]))
        elif result := solve_problem(launch, problem, stage, solver, site):
            results.append(result)
            if site + 1 < len(tasks):
                launch.solved[str(site)] = result._to_tree()
    return results
