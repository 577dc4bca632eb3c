"""The command `hpcbold-alps`."""

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcbold._cli.failure import exit_status, explain
from hpcbold._driver import launcher
from hpcbold._errors import InputError
from hpcbold._version import VERSION

#: A parameter may come without dashes. A file such as run_U=3.out.h5 is none.
_OVERRIDE = re.compile(
    r"(?:(?:hpcbold|model|measurement|update|sliding_window)\.[\w.]++|outputfile)="
    r"|(?:cthyb\.)?[\w']++=(?!.*\.out\.h5$)"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status, which has the meaning that it has for `hpcbold`."""
    parser = argparse.ArgumentParser(
        prog="hpcbold-alps",
        description="Solve the input of ALPS's segment or matrix solver, and write its output.",
        usage="%(prog)s [-h] [--version] FILE [OUTPUT] [--KEY=VALUE ...]",
        epilog="OUTPUT is the result file: sim.h5, or input.out.h5 for the matrix solver. "
        "--KEY=VALUE changes a parameter of FILE.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcbold {VERSION}")
    parser.add_argument("parameters", metavar="FILE", type=Path, help="such as input.ini")
    parser.add_argument("--output-file", metavar="OUTPUT", help="another way to give OUTPUT")
    arguments, words = parser.parse_known_args(argv)
    overrides = [word for word in words if word.startswith("-") or _OVERRIDE.match(word)]
    outputs = [word for word in (*words, arguments.output_file) if word and word not in overrides]
    comm = None
    try:
        comm = launcher.world()
        if len(outputs) > 1:
            raise InputError(
                f"{' and '.join(outputs)} cannot all be the result file: name one, and write "
                "parameters as --KEY=VALUE"
            )
        _solve(arguments.parameters, Path(outputs[0]) if outputs else None, overrides, comm)
    except InputError as error:  # which all ranks raise together
        return explain(error) if launcher.launcher_rank() == 0 else exit_status(error)
    except (Exception, KeyboardInterrupt) as error:
        status = explain(error)
        if comm:
            comm.Abort(status)
        return status
    return 0


def _solve(path: Path, output: Path | None, overrides: Sequence[str], comm: Any) -> None:
    from hpcbold._alps.job import alps_job
    from hpcbold._alps.matrix_job import matrix_job
    from hpcbold._alps.matrix_output import MatrixDestination, write_matrix_output
    from hpcbold._alps.output import Destination, write_output
    from hpcbold._alps.parameters import Parameters
    from hpcbold._cli.summary import print_summary
    from hpcbold._driver.report import LineReport
    from hpcbold._driver.team import Team
    from hpcbold._job.schema import Job
    from hpcbold._run import solve

    report = LineReport()
    logging.basicConfig(stream=sys.stdout, format="%(message)s", level=logging.INFO)
    warnings.showwarning = lambda message, *_, **__: report.warn(str(message))

    def read() -> tuple[Job, Destination | MatrixDestination]:
        parameters = Parameters(path, overrides)
        if parameters.is_matrix:
            of_matrix = MatrixDestination.of(parameters, output)
            return matrix_job(parameters, report.note), of_matrix
        destination = Destination.of(parameters, output)
        return alps_job(parameters, team.size, report.note), destination

    with Team(comm) as team:
        job, destination = team.on_root(read)
    result = solve(job, comm)
    if team.is_root:
        if isinstance(destination, MatrixDestination):
            write_matrix_output(result, destination, report.warn)
        else:
            write_output(result, destination)
        print_summary(result)
        report.note(f"the result is in {destination.path}")
