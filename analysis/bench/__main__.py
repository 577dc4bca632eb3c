"""Measure what an accuracy costs, beside ALPS and w2dynamics: python -m analysis.bench

Each run is saved as it ends, and the same command resumes. Runs of hpcbold are repeated once its
source has changed; those of the peers stay until the folder is deleted. Use an idle machine: our
runs end by the wall clock and theirs after a number of updates, so load shortens ours alone.

For w2dynamics, set W2DYNAMICS to the folder of a built copy and W2DYNAMICS_PYTHON to its Python.
"""

import argparse
import importlib.util
import os
import platform
import sys
from pathlib import Path

import hpcbold
from analysis.bench import sections
from analysis.bench.cases import ALL, PEER, REPOSITORY, SOLVERS
from analysis.bench.harness import Harness
from analysis.bench.heom import heom
from analysis.bench.lattice import lattice
from analysis.bench.material_cases import MATERIALS, MATRIX_PEER, SEEDS, WORM_PEER
from analysis.bench.materials import materials
from analysis.bench.processes import RunFailed
from analysis.bench.resummation import resummation
from analysis.bench.startup import startup
from analysis.bench.two_particle import two_particle
from hpcbold.analysis._plots.canvas import Panel, draw

SECTIONS = {
    section.__name__: section
    for section in (
        sections.targets,
        sections.expansions,
        sections.growth,
        sections.auto,
        startup,
        materials,
        resummation,
        lattice,
        two_particle,
        heom,
    )
}
#: With an exact answer, this many runs of these seconds give a cost to some tens of per cent.
USUAL_SEEDS, USUAL_SECONDS = 16, 8.0


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m analysis.bench",
        description=__doc__,
        epilog="\n".join(f"{name:<12}{section.__doc__}" for name, section in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, cases = parser.add_argument, tuple(dict.fromkeys((*ALL, *MATERIALS)))
    solvers = (*SOLVERS, PEER, MATRIX_PEER, WORM_PEER)
    add("sections", nargs="*", metavar="SECTION", help="by default all of those below")
    add("--cases", nargs="+", choices=cases, default=cases, metavar="CASE", help=", ".join(cases))
    add("--solvers", nargs="+", choices=solvers, default=solvers)
    add(
        "--seeds",
        type=int,
        help=f"runs of each solver on each case ({USUAL_SEEDS}; materials: {SEEDS})",
    )
    add(
        "--seconds",
        type=float,
        help=f"of sampling in a run ({USUAL_SECONDS:g}; materials: 20 to 60)",
    )
    add("-j", "--processes", type=int, default=1, help="runs at a time, each on one core (1)")
    add("--folder", type=Path, default=REPOSITORY / "build" / "bench", help="(build/bench)")
    add("--keep", action="store_true", help="reuse our saved runs although the source has changed")
    args = parser.parse_args()
    for name in set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {name!r}: choose from {', '.join(SECTIONS)}")
    if not all(n is None or n > 0 for n in (args.seeds, args.seconds, args.processes)):
        parser.error("--seeds, --seconds and --processes must be positive")
    args.only_materials = set(args.sections) == {"materials"}
    needs_peer = not args.sections or set(args.sections) - {"materials", "lattice", "heom"}
    if PEER in args.solvers and needs_peer and not importlib.util.find_spec("pyalps"):
        parser.error(f"{PEER} is missing: pip install -e '.[bench]', or leave it out of --solvers")
    return args


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def main() -> int:
    args = parse()
    harness = Harness(
        args.folder,
        args.cases,
        args.solvers,
        args.seeds or USUAL_SEEDS,
        args.seconds or USUAL_SECONDS,
        args.processes,
        args.keep,
        material_seeds=args.seeds or SEEDS,
        material_seconds=args.seconds,
    )
    # The table of the materials gives the length of their runs.
    runs = "" if args.only_materials else f"{harness.seeds} × {harness.seconds:g} s, "
    title = (
        f"hpcbold {hpcbold.__version__}: {runs}"
        f"{args.processes} at a time on {os.cpu_count()} cores of {processor()}"
    )
    text, panels = f"# {title}\n", list[Panel]()
    print(text)
    for name in args.sections or SECTIONS:
        for table in SECTIONS[name](harness):
            if table.rows:
                print(table.markdown(), flush=True)
                text, panels = f"{text}\n{table.markdown()}", panels + table.panels
    args.folder.mkdir(parents=True, exist_ok=True)
    (args.folder / "bench.md").write_text(text, encoding="utf-8")
    print(f"The tables are in {args.folder / 'bench.md'}.")
    if panels:
        draw(args.folder / "bench.png", panels, title)
        print(f"The picture is {args.folder / 'bench.png'}.")
    if harness.failures:
        print(f"{harness.failures} runs failed, and their rows are missing.", file=sys.stderr)
    return int(harness.failures > 0)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except RunFailed as error:
        sys.exit(f"a run failed with {error}")
    except KeyboardInterrupt:
        sys.exit("stopped: the same command resumes")
