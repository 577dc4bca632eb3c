"""`auto`: short runs that find the expansion with the least cost for a given error.

They count work and not seconds, so the same seed always makes the same choice.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._driver.method import Log
from hpcbold._job.schema import Solver
from hpcbold._methods.resummation.description import Describer
from hpcbold._model.problem import Problem
from hpcbold._numerics.share import ALONE, Share
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._observables.layout import diagonal
from hpcbold._solve import methods
from hpcbold._solve.basis import choose_basis
from hpcbold._solve.limits import excess
from hpcbold._types import Tree

#: The share of the run that one pilot may take, and the bounds of its length in seconds.
_SHARE, _SHORTEST, _LONGEST = 0.012, 0.15, 10.0
#: BoldOCA gains a factor of two to six over BoldNCA, so it is tried if that is within this factor
#: of cthyb, and if OCA takes no more than these shares of the run: when ahead, and when behind.
_OCA_REACH, _OCA_SHARES = 6.0, (0.3, 0.05)
#: The bold sign falls exponentially with the lines of a metal. It stops paying at about five.
_MOST_METALLIC_LINES = 12
#: With fewer, and several orbitals, a bold pilot must win by this factor: it is too short to meet
#: the high orders that will spoil it.
_MARGIN_IN_METALS = 3.0
#: An NCA of these seconds is solved however short the run.
_ALWAYS_AFFORDABLE = 10.0
#: A pilot's bins, the fewest steps in each, and the steps that tell it its own speed.
_BINS, _FEWEST_STEPS, _PROBING_STEPS = 96, 64, 2048
#: Its warm-up may take this many times its length, or these seconds.
_WARM_UP_FACTOR, _WARM_UP_SECONDS = 4, 1.0
#: Its error is taken at so many times. Each warning multiplies its cost by the other number.
_TIMES, _PENALTY = 40, 3.0


class _Pilot(NamedTuple):
    setup: Tree
    cost: float  # seconds of work × (relative error)²


def prepare(
    problem: Problem,
    solver: Solver,
    seed: np.random.SeedSequence,
    budget: float,
    log: Log,
    share: Share = ALONE,
) -> Tree:
    """Return the set-up of the expansion asked for, or of the best one with its pilot's tuning.

    `budget` is the run's expected core-seconds.
    """
    sketched = choose_basis(problem, solver, seed, log, share)
    if solver.expansion != "auto":
        return methods.set_up(sketched, solver.expansion, solver, budget)
    if reason := _against_bold(sketched, budget):
        log(f"auto chose cthyb, since {reason}")
        return methods.set_up(sketched, "cthyb", solver, budget)
    describer, problem, space = sketched.in_full(), sketched.problem, sketched.space
    seconds = float(np.clip(_SHARE * budget, _SHORTEST, _LONGEST))
    pilots: dict[str, _Pilot] = {}

    def run(expansion: str) -> None:
        setup = methods.set_up(describer, expansion, solver, budget)
        methods.compile_kernel(setup, log)
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, len(pilots)))
        pilots[expansion] = _pilot(setup, own, seconds)

    run("bold-nca")
    run("cthyb")
    bold, bare, skipped = pilots["bold-nca"].cost, pilots["cthyb"].cost, ""
    if not bold < _OCA_REACH * bare:
        skipped = "; bold-oca skipped, as bold-nca is far behind"
    elif describer.seconds("oca") > _OCA_SHARES[bold > bare] * budget or excess(
        problem, space, "bold-oca"
    ):
        skipped = "; bold-oca skipped, as this run cannot repay its set-up"
    else:
        run("bold-oca")
    # If no pilot has an answer, the bare expansion has the best chance of one.
    margin = _MARGIN_IN_METALS if problem.n_flavors > 2 and not describer.is_gapped else 1.0
    best = min(pilots, key=lambda k: (pilots[k].cost * (k == "cthyb" or margin), k != "cthyb"))
    costs = ", ".join(f"{name} {pilot.cost:.1e}" for name, pilot in pilots.items())
    if pilots[best].cost < np.inf:
        log(f"auto chose {best}, by the least seconds × (relative error)²: {costs}{skipped}")
    else:
        log(
            f"auto chose {best} blindly, since none of its short pilots ({', '.join(pilots)}) had "
            "an answer: heed the warnings of the result, and compare with another expansion"
        )
    return pilots[best].setup


def _against_bold(describer: Describer, budget: float) -> str:
    """Return why no bold expansion is worth a pilot, if so."""
    problem, space = describer.problem, describer.space
    if (lines := describer.metallic_lines) > _MOST_METALLIC_LINES:
        return f"this is a metal with some {lines:.0f} lines, where a bold expansion has no sign"
    too_long = describer.seconds("nca") > max(budget, _ALWAYS_AFFORDABLE)
    if too_long or excess(problem, space, "bold-nca"):
        return "this run cannot afford the NCA that a bold expansion needs"
    return ""


def _pilot(setup: Tree, seed: np.random.SeedSequence, seconds: float) -> _Pilot:
    chain, estimator = methods.new_chain(setup, seed), Estimator(setup["estimator"])
    unit = methods.METHODS[setup["method"]].SECONDS_PER_WORK[setup["expansion"]]
    unit *= 1 + estimator.described.layout.is_complex
    settled = chain.warm_up_briefly(max(_WARM_UP_FACTOR * seconds, _WARM_UP_SECONDS) / unit)
    tuned = setup | {"sampling": setup["sampling"] | {"tuning": chain.tuner.state()}}
    chain.advance(_PROBING_STEPS)
    per_step = unit * float(chain.schema.split(chain.take_bin())["work"]) / _PROBING_STEPS
    bins = np.empty((_BINS, chain.schema.width))
    for row in bins:
        chain.advance(max(int(seconds / per_step / _BINS), _FEWEST_STEPS))
        row[:] = chain.take_bin()
    tau = (np.arange(_TIMES) + 0.5) / _TIMES * estimator.described.problem.beta
    try:
        estimates = estimator.estimate(chain.schema.split(bins), tau, 1)
    except TooFewBins:
        return _Pilot(tuned, np.inf)
    if "poor_sign" in estimates.warnings:
        return _Pilot(tuned, np.inf)
    green = estimates.quantities["G_tau"]
    relative = diagonal(green.error) / diagonal(np.maximum(np.abs(green.mean), green.error))
    typical = np.exp(2 * np.mean(np.log(relative)))
    # A pilot is too short for many round trips, whichever the expansion.
    faults = len(estimates.warnings.keys() - {"few_round_trips"}) + 2 * (not settled)
    return _Pilot(tuned, float(unit * estimates.diagnostics["work"] * typical * _PENALTY**faults))
