"""Time NCA, OCA and the first order, beside the estimates by which `auto` plans.

OMP_NUM_THREADS=1 python analysis/bench/resummation.py
"""

import resource
import time
from pathlib import Path

from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import Propagator, resum
from hpcbold._methods.resummation.work import seconds_for
from hpcbold._model.local_space import LocalSpace
from hpcbold._types import Tree

CASES = Path(__file__).resolve().parents[2] / "jobs" / "cases"
FIVE_ORBITALS = {
    "model": {"beta": 10.0, "orbitals": 5, "U": 6.0, "J": 0.8},
    "bath": {"kind": "semicircle", "t": 1.0},
}
#: Each case, with the changes to its job.
JOBS: dict[str, tuple[Path | Tree, list[str]]] = {
    "mott": (CASES / "mott.toml", []),
    "mott-cold at beta 200": (CASES / "mott-cold.toml", ["model.beta=200"]),
    "two-orbital-mott": (CASES / "two-orbital-mott.toml", []),
    "three-orbital-mott": (CASES / "three-orbital-mott.toml", []),
    "five orbitals": (FIVE_ORBITALS, []),
}
#: A step that is expected to take longer is left out.
MAX_SECONDS = 120


def main() -> None:
    print(f"{'case':24}{'step':13}{'seconds':>9}{'expected':>10}{'error':>8}{'peak MB':>9}")
    for name, (source, overrides) in JOBS.items():
        problem = build_problem(read_job(source, overrides, need_limit=False), print)
        space = LocalSpace(problem)
        propagators: dict[str, Propagator] = {}
        for what in ("nca", "first-order", "oca"):
            expected = seconds_for(problem, space, what)
            if expected > MAX_SECONDS:
                continue
            start = time.process_time()
            if what == "first-order":
                error = correlators(problem, space, propagators["nca"], 1).error
            else:
                propagators[what] = resum(problem, space, what)
                error = correlators(problem, space, propagators[what], 0).error
            seconds = time.process_time() - start
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{name:24}{what:13}{seconds:9.2f}{expected:10.2f}{error:8.0e}{peak:9.0f}")


if __name__ == "__main__":
    main()
