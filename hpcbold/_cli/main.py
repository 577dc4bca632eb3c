"""The command `hpcbold`, which imports only the subcommand that was chosen."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from hpcbold._cli.failure import explain
from hpcbold._version import VERSION

COMMANDS = {
    "run": "run a job, or resume it from its checkpoint",
    "status": "show the progress and errors of a job, checkpoint or result",
    "analyze": "jackknife one run, or merge several independent ones",
    "maxent": "continue G(τ) to the spectrum A(ω), or Σ to real frequencies",
    "bands": "draw A(k, ω) and the density of states of a DMFT result",
    "plot": "draw the pictures that suit a file",
    "export": "write a result for other tools",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 finished, 75 stopped with a checkpoint, 2 bad input, 1 else."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every locale has a τ
    parser = argparse.ArgumentParser(
        prog="hpcbold",
        description="A quantum impurity solver by bold-line diagrammatic Monte Carlo.",
        epilog="Exit status: 0 finished, 75 stopped early with a checkpoint, 2 bad input, "
        "1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"hpcbold {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"hpcbold._cli.{name}")
                module.add_arguments(command)
        arguments = parser.parse_args(words)
        status: int = module.main(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `hpcbold status FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        return explain(error)
    return status
