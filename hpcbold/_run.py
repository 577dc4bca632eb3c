"""Running a whole job, for the command line and for Python."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from hpcbold._driver.alarm import Alarm
from hpcbold._driver.launcher import world
from hpcbold._driver.report import LoggingReport, Report
from hpcbold._driver.team import Team
from hpcbold._job.reader import read_job
from hpcbold._job.schema import Job
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.problem import solve_problem
from hpcbold.analysis._result import Result


def solve(job: str | os.PathLike[str] | Mapping[str, Any] | Job, comm: Any = None) -> Result:
    """Solve a job, given as a path, a dict shaped like the TOML, or a `Job`.

    Each rank of the mpi4py communicator `comm` runs one chain, and all return the result of
    rank 0's job. By default these are the ranks that mpiexec started, if it did. Without a job
    file, only the files that `output` names are written.

    Raises InputError for bad input, and Stopped after a signal or a time limit if the job has a
    checkpoint to resume from.
    """
    from threadpoolctl import threadpool_limits

    alarm = Alarm()
    with Team(world() if comm is None else comm) as team, threadpool_limits(1):
        checked = team.on_root(lambda: read_job(job))
        report = LoggingReport() if team.is_root else Report()
        with alarm.listening() if checked.output.checkpoint else nullcontext():
            result = team.broadcast(run_job(new_launch(checked, team, alarm, report)))
    assert result
    for text in result.warnings.values():
        report.warn(text)
    return result


def new_launch(job: Job, team: Team, alarm: Alarm, report: Report) -> JobLaunch:
    """Return the kind of launch that a job needs."""
    if job.real_time:
        from hpcbold._solve.real_time.launch import RealTimeLaunch  # which imports numba

        return RealTimeLaunch(job, team, alarm, report)
    if job.dmft and job.dmft.lattice != "bethe":
        from hpcbold._dmft.crystal.launch import CrystalLaunch

        return CrystalLaunch(job, team, alarm, report)
    return JobLaunch(job, team, alarm, report)


def run_job(launch: JobLaunch, *, fresh: bool = False) -> Result | None:
    """Run or resume a job, and write its result. Only rank 0 gets it."""
    report = launch.report
    with report.doing("the job"), launch.opened(fresh=fresh):
        result: Result | None
        if launch.job.real_time:
            from hpcbold._solve.real_time.run import run_real_time

            result = run_real_time(launch)
        elif launch.job.dmft:
            with report.doing("the DMFT loop"):
                result = _run_loop(launch)
        else:
            result = solve_problem(launch, launch.problem)
        if path := launch.job.output.path:
            launch.check_lock()
            with report.doing("the result file"):
                launch.team.on_each(lambda: result.save(path) if result else None)
    return result


def _run_loop(launch: JobLaunch) -> Result | None:
    """The loops import SciPy, which other jobs should not wait for."""
    from hpcbold._dmft.bethe.loop import BetheLoop
    from hpcbold._dmft.crystal.launch import CrystalLaunch
    from hpcbold._dmft.crystal.loop import CrystalLoop

    return (CrystalLoop(launch) if isinstance(launch, CrystalLaunch) else BetheLoop(launch)).run()
