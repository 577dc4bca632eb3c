"""`hpcbold run`: run a job on the ranks that were started, or resume it."""

import argparse
import gc
import os
import sys
import threading
import time
from typing import TYPE_CHECKING

from hpcbold._cli.failure import exit_status, explain
from hpcbold._driver import launcher
from hpcbold._driver.alarm import Alarm
from hpcbold._errors import InputError

if TYPE_CHECKING:
    from hpcbold._driver.team import Team

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="the job file")
    add_overrides(parser)
    parser.add_argument(
        "--fresh", action="store_true", help="set the checkpoint aside, and start over"
    )


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the job, as in run.seed=2; may be repeated",
    )


def main(args: argparse.Namespace) -> int:
    alarm = Alarm()
    alarm.listen()
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # BLAS reads these as NumPy is imported
    gc.set_threshold(200_000)  # the imports ahead make many objects and no garbage
    try:
        comm = launcher.world()
    except InputError as error:
        if launcher.launcher_rank() == 0:
            raise
        time.sleep(2)  # the first exit ends all ranks, and rank 0 has yet to speak
        return exit_status(error)
    alarm.listen()  # some MPI libraries take SIGUSR1 as they start

    from hpcbold._driver.team import Team

    team, status = Team(comm), 0
    try:
        _run(args, team, alarm)
    except Exception as error:
        together = team.shares(error)
        status = explain(error) if team.is_root or not together else exit_status(error)
        if team.comm and not together:
            team.comm.Abort(status)
    if team.comm:
        alarm.ignore()  # with KillOnBadExit, the first rank to exit brings SIGTERM on the others
    launcher.finalize()
    if status and threading.active_count() > 1:
        sys.stdout.flush()
        os._exit(status)  # a thread that is still compiling would crash an orderly exit
    gc.freeze()  # spares the interpreter a search for cycles on its way out
    return status


def _run(args: argparse.Namespace, team: "Team", alarm: Alarm) -> None:
    from hpcbold._cli.summary import print_summary
    from hpcbold._driver.report import Report, command_report
    from hpcbold._job.reader import read_job
    from hpcbold._run import new_launch, run_job

    job = team.on_root(lambda: read_job(args.job, args.set))
    report = command_report() if team.is_root else Report()
    if result := run_job(new_launch(job, team, alarm, report), fresh=args.fresh):
        print_summary(result)
        print(f"the result is in {job.output.path}", flush=True)
