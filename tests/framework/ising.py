"""A method with no impurity in it: a ring of Ising spins. Run as `python ising.py STEPS`."""

import sys
from pathlib import Path

import numpy as np

from hpcbold._driver.alarm import Alarm
from hpcbold._driver.launch import Launch, Limits
from hpcbold._driver.launcher import finalize, world
from hpcbold._driver.method import Chain, Method
from hpcbold._driver.report import LineReport, Report
from hpcbold._driver.run import run_method
from hpcbold._driver.team import Team
from hpcbold._statistics.agreement import Monitors
from hpcbold._statistics.schema import Schema, Shape

SPINS, COUPLING, FIELD = 6, 0.4, 0.15
WARM_UP = 2000


class IsingChain(Chain):
    def __init__(self, setup, seed):
        super().__init__(Schema({"magnetization": Shape(), "correlation": Shape((SPINS,))}))
        self.flips = setup["flips"].tolist()
        self.rng, self.spins, self.cold = np.random.Generator(np.random.SFC64(seed)), 0, WARM_UP
        states = 1 - 2 * (np.arange(1 << SPINS)[:, None] >> np.arange(SPINS) & 1)
        self.values = {"magnetization": states.sum(axis=1), "correlation": states * states[:, :1]}

    def walk(self, steps):
        visits = [0] * len(self.flips)
        for where, chance in self.rng.random((steps, 2)).tolist():
            site = int(where * SPINS)
            if chance < self.flips[self.spins][site]:
                self.spins ^= 1 << site
            visits[self.spins] += 1
        for name, values in self.values.items():
            self.sums[name] += visits @ values

    @property
    def warm(self):
        return self.cold == 0

    def warm_up(self, steps):
        self.walk(steps := min(steps, self.cold))
        self.cold, self.bin[:] = self.cold - steps, 0

    def save(self):
        generator = self.rng.bit_generator.state["state"]["state"]
        return {"generator": generator, "spins": self.spins, "cold": self.cold}

    def load(self, tree):
        bits = self.rng.bit_generator
        bits.state = bits.state | {"state": {"state": tree["generator"]}}
        self.spins, self.cold = tree["spins"], tree["cold"]


class Ising(Method):
    def set_up(self, seed, core_seconds, log):
        """Tabulate Metropolis' w′/w for each state and site."""
        spins = 1 - 2 * (np.arange(1 << SPINS)[:, None] >> np.arange(SPINS) & 1)
        field = COUPLING * (np.roll(spins, 1, axis=1) + np.roll(spins, -1, axis=1)) + FIELD
        return {"flips": np.exp(-2 * spins * field)}

    def new_chain(self, seed, previous):
        return IsingChain(self.setup, seed)

    def monitors(self, sums):
        return Monitors(["m"], sums["magnetization"][..., None], sums["steps"][..., None])


if __name__ == "__main__":
    limits = Limits(seed=3, steps=int(sys.argv[1]), checkpoint_every=0.05)
    with Team(world()) as team:
        report = LineReport() if team.is_root else Report()
        launch = Launch(limits, Path("ising.h5"), team, Alarm(), report)
        with launch.opened():
            run_method(launch, Ising())
    finalize()
