"""What running on several ranks costs: `make scaling`, about two minutes on two idle cores.

Every figure is a ratio within this run, or a size. docs/cluster.md holds the current ones.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import hpcbold
from hpcbold._cli.main import main as hpcbold_main
from hpcbold._driver.launcher import launcher_rank

ROOT = Path(__file__).resolve().parents[2]
MPIEXEC = Path(sys.executable).with_name("mpiexec")
MANY_CHAINS = 1000


def timed_run(words: list[str]) -> int:
    """Be one rank of `hpcbold run`, and leave a record of where its time went."""
    from hpcbold._driver.chains import Chains
    from hpcbold._driver.launch import Launch
    from hpcbold._driver.run import _Run

    spent: dict[str, float] = defaultdict(float)

    def clocked(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            wall, cpu = time.perf_counter(), time.process_time()
            value = method(*arguments)
            spent[name] += time.perf_counter() - wall
            spent[f"{name} cpu"] += time.process_time() - cpu
            spent[f"{name} calls"] += 1
            return value

        return call

    for owner, name in [(Chains, "advance"), (Launch, "save"), (_Run, "_measure")]:
        setattr(owner, name, clocked(name, getattr(owner, name)))
    status = hpcbold_main(words)
    spent["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    Path(f"rank{launcher_rank()}.json").write_text(json.dumps(spent))
    return status


class Run:
    """One `hpcbold run` in a folder of its own."""

    def __init__(self, job: Path, parent: str, ranks: int, seed: int, limit: str) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        self.checkpoint, self.path = self.folder / "checkpoint.h5", self.folder / "result.h5"
        keys = [limit, f"run.seed={seed}", "output.path=result.h5"]
        keys += ["output.checkpoint=checkpoint.h5", "solver.expansion=bold-nca"]
        words = [sys.executable, __file__, "run", str(job), *(f"--set={key}" for key in keys)]
        launcher = [str(MPIEXEC), "-n", str(ranks)] if ranks > 1 else []
        # Linux shares a busy machine out by session, and mpiexec gives each rank its own.
        self._process = subprocess.Popen(
            launcher + words, cwd=self.folder, stdout=subprocess.DEVNULL, start_new_session=True
        )

    def finish(self) -> "Run":
        if self._process.wait():
            sys.exit("a run failed")
        self.ranks = [json.loads(one.read_text()) for one in sorted(self.folder.glob("rank*"))]
        self.result = hpcbold.load(self.path)
        self.rate = self.result.diagnostics["steps"] / self.result.diagnostics["seconds"]
        return self

    def total(self, name: str) -> float:
        return float(sum(rank[name] for rank in self.ranks))


def compare_rates(job: Path, folder: str, limit: str, repeats: int) -> float:
    """Print two ranks against two processes, in turns, and return the steps of a chain."""
    ratios, shares = [], []
    for seed in range(0, 2 * repeats, 2):
        apart = [Run(job, folder, 1, seed + extra, limit) for extra in (0, 1)]
        rate = sum(run.finish().rate for run in apart)
        together = Run(job, folder, 2, seed, limit).finish()
        ratios.append(together.rate / rate)
        shares.append(together.total("advance") / together.total("_measure"))
    print(
        f"{limit}: two ranks have {median(ratios):.1%} of the rate of two processes "
        f"({min(ratios):.1%} to {max(ratios):.1%}), and sample {median(shares):.1%} of the time"
    )
    return float(together.result.diagnostics["steps"] / 2)


def compare_lengths(job: Path, folder: str, seconds: float) -> Run:
    """Print the sizes of a run and of one ten times longer, and the longer one's overheads."""
    for length in (seconds, 10 * seconds):
        run = Run(job, folder, 2, 0, f"run.time={length}").finish()
        print(
            f"{length:g} s: rank 0 needs {run.ranks[0]['memory'] / 1e6:.0f} MB, rank 1 "
            f"{run.ranks[1]['memory'] / 1e6:.0f} MB, the checkpoint "
            f"{run.checkpoint.stat().st_size / 1e6:.2f} MB, the result "
            f"{run.path.stat().st_size / 1e6:.2f} MB"
        )
    save = run.ranks[0]["save"] / run.ranks[0]["save calls"]
    print(
        f"all but sampling (allreduce, waiting, checkpoints): "
        f"{1 - run.total('advance cpu') / run.total('_measure cpu'):.2%} of the CPU time, "
        f"{1 - run.total('advance') / run.total('_measure'):.2%} of the wall time\n"
        f"a checkpoint: {save * 1e3:.0f} ms, or {save / hpcbold.Run().checkpoint_every:.3%} of "
        "the default time between two"
    )
    return run


def measure_sizes(run: Run) -> None:
    """Print what the estimates for many ranks rest on."""
    from hpcbold._storage.checkpoint import CheckpointFile, read_chains

    image, (samples,) = next(read_chains(run.checkpoint)), run.result.samples
    start = time.perf_counter()
    CheckpointFile(run.folder / "many.h5").write({}, [image] * MANY_CHAINS)
    print(
        f"a chain: {len(image) / 1e3:.1f} kB; its tally: {samples.tallies[0].nbytes} B; "
        f"a bin: {samples.bins[0].nbytes / 1e3:.1f} kB, of {len(samples.bins)}\n"
        f"writing {MANY_CHAINS} chains: {time.perf_counter() - start:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", type=Path, default=ROOT / "jobs/cases/mott.toml")
    parser.add_argument("--seconds", type=float, default=3.0, help="of each short run")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    job = args.job.resolve()
    with tempfile.TemporaryDirectory() as folder:
        Run(job, folder, 1, 0, f"run.time={args.seconds}").finish()  # fills the kernels' cache
        steps = compare_rates(job, folder, f"run.time={args.seconds}", args.repeats)
        compare_rates(job, folder, f"run.steps={steps:.0f}", args.repeats)
        measure_sizes(compare_lengths(job, folder, args.seconds))


if __name__ == "__main__":
    sys.exit(timed_run(sys.argv[1:])) if sys.argv[1:2] == ["run"] else main()
