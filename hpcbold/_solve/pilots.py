"""`auto`: short runs that find the expansion with the least cost for a given error.

They count work and not seconds, so the same seed always makes the same choice.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcbold._driver.method import Log
from hpcbold._job.schema import Solver
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.propagator import NotPositive
from hpcbold._methods.resummation.work import Work
from hpcbold._model.problem import Problem
from hpcbold._model.request import NOTHING_MORE, Request
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._observables.layout import diagonal
from hpcbold._solve import methods
from hpcbold._solve.basis import choose_basis
from hpcbold._solve.limits import against_mode, check_size, excess
from hpcbold._solve.request import with_request
from hpcbold._types import Tree

_BOLD = ("bold-nca", "bold-oca", "bold-tca")
#: The share of the run that one pilot may take, and the bounds of its length in seconds.
_SHARE, _SHORTEST, _LONGEST = 0.012, 0.05, 10.0
#: The first bold pilot has the highest order whose set-up takes no more than this share of the run.
_CHEAP = 0.06
#: One more order gains a factor of 2 in a metal and 30 in a gap. So it is tried if the last is
#: within this factor of cthyb, and if it takes no more than these shares: ahead, and behind.
_REACH, _DEAR = 6.0, (0.6, 0.05)
#: The bold sign falls exponentially with the lines of a metal. It stops paying at about five.
_MOST_METALLIC_LINES = 7
#: With fewer, and several orbitals, a bold pilot must win by this factor: it is too short to meet
#: the high orders that will spoil it.
_MARGIN_IN_METALS = 3.0
#: In an insulator, a bold expansion with this sign is decades ahead of cthyb.
_GOOD_SIGN = 0.5
#: One orbital needs this. With less it has the small gap of a weak antiferromagnet, where it is
#: several times noisier than cthyb, and a crystal's loop gets a moment that is 4% too large.
GOOD_SIGN_OF_ONE = 0.7
#: The largest error of G takes about this many times as long to reach a target as the typical one.
_TO_LARGEST_ERROR = 8.0
#: An NCA of these seconds is always solved, and a run below the others repays no second pilot.
_ALWAYS_AFFORDABLE, _BRIEF = 10.0, 0.3
#: A pilot's bins, the fewest steps in each, and the steps that tell it its own speed.
_BINS, _FEWEST_STEPS, _PROBING_STEPS = 96, 64, 2048
#: Its warm-up may take this many times its length, or these seconds.
_WARM_UP_FACTOR, _WARM_UP_SECONDS = 4, 1.0
#: Its error is taken at so many times. Each warning multiplies its cost by the other number.
_TIMES, _PENALTY = 40, 3.0


class _Pilot(NamedTuple):
    setup: Tree
    cost: float = np.inf  # seconds of work × (relative error)²
    sign: float = 0.0
    plain_cost: float = np.inf  # the same without the allowances, which a longer run outgrows


def prepare(
    problem: Problem,
    solver: Solver,
    seed: np.random.SeedSequence,
    budget: Budget,
    log: Log,
    request: Request = NOTHING_MORE,
) -> Tree:
    """Return the set-up of the expansion asked for, or of the best one with its pilot's tuning."""
    if not request.is_empty:  # χ and G2 are measured for single flavors, which a rotation would mix
        solver = replace(solver, basis="given")
        check_size(problem, solver)
    sketched = choose_basis(problem, solver, seed, log, budget)
    setup, describer = _best(sketched, solver, seed, log)
    return with_request(setup, describer, request)


def _best(
    sketched: Describer, solver: Solver, seed: np.random.SeedSequence, log: Log
) -> tuple[Tree, Describer]:
    budget = sketched.budget
    if solver.expansion != "auto":
        return methods.set_up(sketched, solver.expansion, solver), sketched
    if reason := _against_bold(sketched):
        log(f"auto chose cthyb, since {reason}")
        return methods.set_up(sketched, "cthyb", solver), sketched
    describer = sketched.in_full()
    has_few_lines = describer.lines[0] < _MOST_METALLIC_LINES
    if budget.seconds < _BRIEF and has_few_lines and _is_insulator(describer):
        log("auto chose bold-nca, since this is an insulator and the run is too brief for pilots")
        return methods.set_up(describer, "bold-nca", solver), describer
    pilots = _pilots(describer, solver, seed, log)
    # If no pilot has an answer, the bare expansion has the best chance of one.
    is_metal = describer.problem.n_flavors > 2 and not describer.is_gapped
    margin = _MARGIN_IN_METALS if is_metal else 1.0
    best = min(pilots, key=lambda k: (pilots[k].cost * (k == "cthyb" or margin), k != "cthyb"))
    costs = ", ".join(f"{name} {pilot.cost:.1e}" for name, pilot in pilots.items())
    if pilots[best].cost < np.inf:
        log(f"auto chose {best}, by the least seconds × (relative error)²: {costs}")
    else:
        log(
            f"auto chose {best} blindly, since none of its short pilots ({', '.join(pilots)}) had "
            "an answer: heed the warnings of the result, and compare with another expansion"
        )
    return pilots[best].setup, describer


def _pilots(
    describer: Describer, solver: Solver, seed: np.random.SeedSequence, log: Log
) -> dict[str, _Pilot]:
    """Try a bold expansion that is cheap, then cthyb, then a dearer one, as far as each may pay."""
    budget, pilots = describer.budget, dict[str, _Pilot]()

    def run(expansion: str, seconds: float) -> _Pilot:
        try:
            setup = methods.set_up(describer, expansion, solver)
        except NotPositive:
            if expansion not in _BOLD[1:]:
                raise
            lower = _BOLD[_BOLD.index(expansion) - 1]
            return pilots.get(lower) or run(lower, seconds)
        methods.compile_kernel(setup, log)
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, len(pilots)))
        length = np.clip(_SHARE * seconds * budget.ranks, _SHORTEST, _LONGEST)
        pilots[expansion] = _pilot(setup, own, float(length))
        return pilots[expansion]

    def highest(seconds: float) -> int:
        fits = (
            describer.waiting(name) <= seconds
            and not excess(describer.problem, describer.space, name)
            for name in _BOLD[1:]
        )
        return next((order for order, fit in enumerate(fits) if not fit), len(_BOLD) - 1)

    # Only a pilot can tell how long a run to a target will be.
    seconds = 0.0 if budget.target_error else budget.seconds
    order = highest(_CHEAP * seconds)
    bold = run(_BOLD[order], seconds)
    if budget.target_error:
        needed = _TO_LARGEST_ERROR * bold.plain_cost / budget.target_error**2 / budget.ranks
        seconds = min(budget.seconds, needed)
    if seconds < _BRIEF and bold.cost < np.inf:
        return pilots
    good = _GOOD_SIGN if describer.problem.n_flavors > 2 else GOOD_SIGN_OF_ONE
    is_ahead = _is_insulator(describer) and bold.sign > good
    bare = np.inf if is_ahead else run("cthyb", seconds).cost
    if bold.cost < _REACH * bare and (best := highest(_DEAR[bold.cost > bare] * seconds)) > order:
        run(_BOLD[best], seconds)
    return pilots


def _is_insulator(describer: Describer) -> bool:
    return describer.is_gapped and describer.metallic_lines == 0


def _against_bold(describer: Describer) -> str:
    """Return why no bold expansion is worth a pilot, if so."""
    if (lines := describer.metallic_lines) > _MOST_METALLIC_LINES:
        return f"this is a metal with some {lines:.0f} lines, where a bold expansion has no sign"
    if reason := against_mode(describer.problem, "bold-nca"):
        return f"a bold expansion takes a boson into the local space, but {reason}"
    is_insulator, describer = _is_insulator(describer), describer.for_expansion("nca")
    problem, space, seconds = describer.problem, describer.space, describer.budget.seconds
    if is_insulator:
        too_long = describer.waiting("nca") > max(seconds, _ALWAYS_AFFORDABLE)
    else:  # the gain is small at best, so not even the symmetries are worth finding
        too_long = Work(problem, space).seconds("nca") > max(_DEAR[0] * seconds, 2 * _BRIEF)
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
        return _Pilot(tuned)
    if "poor_sign" in estimates.warnings:
        return _Pilot(tuned)
    green = estimates.quantities["G_tau"]
    errors = np.stack([green.error, np.linalg.norm(green.deviations, axis=0)])
    relative = diagonal(errors) / diagonal(np.maximum(np.abs(green.mean), green.error))
    typical = np.exp(2 * np.mean(np.log(relative + 1e-300), axis=(1, 2)))
    # A pilot is too short for many round trips, whichever the expansion.
    faults = len(estimates.warnings.keys() - {"few_round_trips"}) + 2 * (not settled)
    cost, plain = unit * estimates.diagnostics["work"] * typical * _PENALTY**faults
    return _Pilot(tuned, float(cost), float(estimates.quantities["sign"].mean.real), float(plain))
