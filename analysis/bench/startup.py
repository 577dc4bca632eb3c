"""What a user waits for before the sampling, and the memory of one rank."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from analysis.bench.cases import case_job, write_job
from analysis.bench.harness import Harness
from analysis.bench.processes import probed_launch, timed_python
from analysis.bench.report import Table, verdict

REPEATS = 3
LIMITS = {
    "hpcbold --help, s": 0.5,
    "first step with a warm cache, s": 2,
    "first compilation, s": 60,
    "peak memory with a warm cache, MB": 400,
}


def startup(harness: Harness) -> Iterator[Table]:
    """Wall-clock times with the default settings, in an insulator and in a metal."""
    rows = []
    for case in (name for name in ("mott", "fermi-liquid") if name in harness.cases):
        values = harness.remembered({"startup": case}, partial(_measure, case), ours=True)
        for (name, limit), value in zip(LIMITS.items(), values, strict=True):
            row = {"case": case, "what": name, "measured": f"{value:.3g}"}
            rows.append(row | {"limit": f"{limit:g}: {verdict(value <= limit)}"})
    yield Table("Start-up", rows)


def _measure(case: str) -> list[float]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_job(folder / "job.toml", case_job(case) | {"run": {"seed": 1, "time": 2}})
        helps = [timed_python(["-m", "hpcbold", "--help"], folder).wall for _ in range(REPEATS)]
        cold, *warm = (_launch(folder) for _ in range(1 + REPEATS))
    wall, first_step, memory = map(median, zip(*warm, strict=True))
    return [median(helps), first_step, cold[0] - wall, memory]


def _launch(folder: Path) -> tuple[float, float, float]:
    """Return the seconds to the end and to the first step, and the peak memory in MB."""
    timing, first_step, memory = probed_launch(folder, HPCBOLD_CACHE=str(folder / "cache"))
    return timing.wall, first_step, memory
