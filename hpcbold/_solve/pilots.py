"""`auto`: short runs that find the expansion with the least cost for a given error.

They count work and not seconds, so the same seed always makes the same choice.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._job.schema import Solver
from hpcbold._methods.resummation.work import bytes_for, seconds_for
from hpcbold._methods.common.compilation import compile_kernels, kernels_cached
from hpcbold._methods.resummation.description import Describer
from hpcbold._solve.limits import MOST_BYTES
from hpcbold._types import Tree
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._observables.layout import Layout

#: The share of the run that one pilot may take, and the bounds of its length in seconds.
_SHARE, _SHORTEST, _LONGEST = 0.012, 0.15, 10.0
#: BoldOCA gains a factor of two to six over BoldNCA, so it is tried if that is within this factor
#: of cthyb, and if OCA takes no more than these shares of the run: when ahead, and when behind.
_OCA_REACH, _OCA_SHARES = 6.0, (0.3, 0.05)
#: The measured seconds for one unit of a kernel's count of work; complex arithmetic doubles it.
_SECONDS_PER_WORK = {"segments": 1.2e-9, "bold-nca": 1.4e-9, "bold-oca": 1.7e-9, "cthyb": 1.7e-9}
_BINS = 96


class _Pilot(NamedTuple):
    setup: Tree
    cost: float  # seconds of work × (relative error)²


def choose(
    describer: Describer,
    solver: Solver,
    seed: np.random.SeedSequence,
    budget: float,
    log: Callable[[str], None],
) -> Tree:
    """Return the setup of the best expansion, with the tuning that its pilot found."""
    problem, space = describer.problem, describer.space
    seconds = float(np.clip(_SHARE * budget, _SHORTEST, _LONGEST))
    pilots: dict[str, _Pilot] = {}

    def run(expansion: str) -> None:
        setup = describer.setup(expansion, solver.summation, solver.eta)
        if not kernels_cached(setup):
            compile_kernels(setup, log)
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, len(pilots)))
        pilots[expansion] = _pilot(setup, own, seconds)

    run("bold-nca")
    run("cthyb")
    bold, bare, skipped = pilots["bold-nca"].cost, pilots["cthyb"].cost, ""
    if not bold < _OCA_REACH * bare:
        skipped = "; bold-oca skipped, as bold-nca is far behind"
    elif (
        seconds_for(problem, space, "oca") > _OCA_SHARES[bold > bare] * budget
        or bytes_for(problem, space, "oca") > MOST_BYTES
    ):
        skipped = "; bold-oca skipped, as this run cannot repay its set-up"
    else:
        run("bold-oca")
    # If no pilot has an answer, the bare expansion has the best chance of one.
    best = min(pilots, key=lambda name: (pilots[name].cost, name != "cthyb"))
    costs = ", ".join(f"{name} {pilot.cost:.1e}" for name, pilot in pilots.items())
    log(f"auto chose {best}, by the least seconds × (relative error)²: {costs}{skipped}")
    return pilots[best].setup


def _pilot(setup: Tree, seed: np.random.SeedSequence, seconds: float) -> _Pilot:
    from hpcbold._methods.common.chain import Chain

    chain, estimator = Chain(setup, seed, None), Estimator(setup["estimator"])
    layout = Layout.from_tree(setup["estimator"]["layout"])
    unit = _SECONDS_PER_WORK["segments" if setup["sampling"]["segments"] else setup["expansion"]]
    unit *= 1 + layout.is_complex
    settled = chain.warm_up_briefly(max(4 * seconds, 1.0) / unit)
    tuning = chain.state()["tuning"]
    chain.advance(2048)
    per_step = unit * float(layout.split(chain.take_bin()).totals["work"]) / 2048
    bins = np.empty((_BINS, layout.width))
    for row in bins:
        chain.advance(max(int(seconds / per_step / _BINS), 64))
        row[:] = chain.take_bin()
    tau = (np.arange(40) + 0.5) / 40 * float(setup["estimator"]["problem"]["beta"])
    cost = np.inf
    try:
        estimates = estimator.estimate(bins, tau, 1)
    except TooFewBins:
        pass
    else:
        green = estimates.quantities["G_tau"]
        mean, error = (np.einsum("taa->ta", each) for each in (green.mean, green.error))
        relative = error / np.maximum(np.abs(mean), error)
        if "poor_sign" not in estimates.warnings:
            typical = np.exp(2 * np.mean(np.log(relative)))
            doubt = 3.0 ** (len(estimates.warnings) + 2 * (not settled))
            cost = float(unit * estimates.diagnostics["work"] * typical * doubt)
    return _Pilot(setup | {"sampling": setup["sampling"] | {"tuning": tuning}}, cost)
