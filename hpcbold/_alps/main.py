"""The command `hpcbold-alps`."""

import argparse
import logging
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcbold._cli.failure import exit_status, explain
from hpcbold._driver import launcher
from hpcbold._errors import InputError
from hpcbold._version import VERSION


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status, which has the meaning that it has for `hpcbold`."""
    parser = argparse.ArgumentParser(
        prog="hpcbold-alps",
        description="Solve the input of the ALPS segment solver, and write its sim.h5.",
        epilog="--KEY=VALUE changes a parameter of the file.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcbold {VERSION}")
    parser.add_argument("parameters", metavar="FILE", type=Path, help="such as input.ini")
    arguments, overrides = parser.parse_known_args(argv)
    comm = None
    try:
        comm = launcher.world()
        _solve(arguments.parameters, overrides, comm)
    except InputError as error:  # which all ranks raise together
        return explain(error) if launcher.launcher_rank() == 0 else exit_status(error)
    except (Exception, KeyboardInterrupt) as error:
        status = explain(error)
        if comm:
            comm.Abort(status)
        return status
    return 0


def _solve(path: Path, overrides: Sequence[str], comm: Any) -> None:
    from hpcbold._alps.job import alps_job
    from hpcbold._alps.output import Destination, write_output
    from hpcbold._alps.parameters import Parameters
    from hpcbold._cli.summary import print_summary
    from hpcbold._run import solve
    from hpcbold._driver.report import LineReport
    from hpcbold._driver.team import Team
    from hpcbold._job.schema import Job
    from hpcbold._storage.atomic import check_writable

    report = LineReport()
    logging.basicConfig(stream=sys.stdout, format="%(message)s", level=logging.INFO)
    warnings.showwarning = lambda message, *_, **__: report.warn(str(message))

    def read() -> tuple[Job, Destination]:
        parameters = Parameters(path, overrides)
        destination = Destination.of(parameters)
        check_writable(destination.path, "the result file")
        return alps_job(parameters, team.size, report.note), destination

    with Team(comm) as team:
        job, destination = team.on_root(read)
    result = solve(job, comm)
    if team.is_root:
        write_output(result, destination)
        print_summary(result)
        report.note(f"the result is in {destination.path}")
