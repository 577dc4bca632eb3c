"""The time of each resummation, beside the estimate by which `auto` plans."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from analysis.bench.cases import case_job, write_job
from analysis.bench.harness import Harness
from analysis.bench.material_cases import MATERIALS
from analysis.bench.processes import timed_python
from analysis.bench.report import Table
from hpcbold._types import Tree

#: Each case, with the highest order that is timed on it.
CASES = {"mott": "tca", "two-orbital-mott": "tca", "three-orbital-mott": "tca"}
CASES |= {"d-shell-mott": "nca", "lanio2": "nca"}

_TIME = """
import sys, time
from hpcbold._driver.alarm import Alarm
from hpcbold._driver.crew import Crew
from hpcbold._driver.launch import Launch, Limits
from hpcbold._driver.launcher import world
from hpcbold._driver.report import Report
from hpcbold._driver.team import Team
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.description import Describer
team = Team(world())
crew = Crew(team, has_help=True)
problem = build_problem(read_job("job.toml", need_limit=False), lambda text: None)
def work():
    describer = Describer(problem, budget=Budget(share=crew.share))
    for name in sys.argv[1:]:
        expected, start = describer.waiting(name), time.monotonic()
        describer.propagator(name)
        if team.is_root:
            print(time.monotonic() - start, expected)
Launch(Limits(), None, team, Alarm(), Report()).patiently(work, crew=crew)
"""
_ON_TWO = """
import os, shutil, sys
launcher = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
os.execvp(launcher, [launcher, "-n", "2", sys.executable, *sys.argv[1:]])
"""


def resummation(harness: Harness) -> Iterator[Table]:
    """The seconds for P on one rank and on two, and those that were expected."""
    rows = []
    for case in (case for case in CASES if case in harness.cases):
        if case in MATERIALS and MATERIALS[case].missing():
            continue
        job = MATERIALS[case].job() if case in MATERIALS else case_job(case)
        names = ["nca", "oca", "tca"]
        names = names[: names.index(CASES[case]) + 1]
        alone, shared = (
            _timed(job, [*prefix, "-c", _TIME, *names]) for prefix in ([], ["-c", _ON_TWO])
        )
        for name, (one, expected), (two, _) in zip(names, alone, shared, strict=True):
            times = {"one rank, s": one, "expected, s": expected, "two ranks, s": two}
            rows.append({"case": case, "P": name} | {k: f"{x:.3g}" for k, x in times.items()})
    yield Table("The resummations, each from the one before", rows)


def _timed(job: Tree, arguments: list[str]) -> np.ndarray:
    with TemporaryDirectory() as name:
        write_job(Path(name) / "job.toml", job)
        return np.loadtxt(timed_python(arguments, Path(name)).log.splitlines(), ndmin=2)
