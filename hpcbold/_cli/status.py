"""`hpcbold status`: progress and errors so far. It changes no file, and disturbs no run."""

import argparse
import time
from pathlib import Path

from hpcbold._cli.run import add_overrides
from hpcbold._cli.summary import print_history, print_rows, print_summary
from hpcbold._driver.report import LineReport
from hpcbold._job import leads
from hpcbold._job.reader import changed_keys, job_to_dict, read_job
from hpcbold._job.schema import Job
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._storage.checkpoint import CheckpointFile
from hpcbold._storage.files import file_kind
from hpcbold._types import Tree
from hpcbold.analysis._merge import NoEstimate, Snapshot, as_result, read_run
from hpcbold.analysis._physics import describe_change


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a job, checkpoint or result")
    add_overrides(parser)


def main(args: argparse.Namespace) -> int:
    path, job = args.file, None
    checkpoint = CheckpointFile(path)
    if path.suffix.lower() not in (".h5", ".hdf5", ".previous") and file_kind(path) is None:
        job = read_job(path, args.set, need_limit=False)
        assert job.output.checkpoint
        checkpoint = CheckpointFile(job.output.checkpoint)
        if (path := _latest_file(job, checkpoint)) is None:
            state = "running" if checkpoint.in_use else "not started"
            print_rows({"state": f"{state}; there is no checkpoint {checkpoint.path} yet"})
            return 0
    run = read_run(path, LineReport().warn)
    written = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(path.stat().st_mtime))
    print_rows({"file": f"{path}, written {written}"})
    if job and (changes := _changes(run.job, job_to_dict(job))):
        print_rows({"job changed": "; ".join(changes)})
    if isinstance(run, Snapshot):
        print_rows(_progress(run, checkpoint))
    else:
        print_rows({"state": "finished" if job else "a result"})
    print_history(run.history if isinstance(run, Snapshot) else run.dmft)
    if isinstance(run, Snapshot) and run.loop:
        if not run.samples:
            return 0
        print(f"{run.stage} alone:")
    try:
        print_summary(as_result(run))
    except NoEstimate:
        print_rows({"errors": "too few bins for an estimate so far"})
    return 0


def _latest_file(job: Job, checkpoint: CheckpointFile) -> Path | None:
    """Return the file that says most about a job, if it has written any."""
    saved = next((one for one in (checkpoint.path, checkpoint.previous) if one.exists()), None)
    result = job.output.path
    if checkpoint.in_use or not (result and result.exists()):
        return saved
    if saved is None:
        return result
    # The checkpoint of a loop, of NCA or of OCA lacks the final values.
    is_partial = job.dmft or not is_sampled(job.solver.expansion)
    return result if is_partial and result.stat().st_mtime >= saved.stat().st_mtime else saved


def _changes(old: Tree, new: Tree) -> list[str]:
    """Return in words how a job's problem or solver differs from those that wrote a file."""
    keys = [key for key in changed_keys(old, new) if not key.startswith(("run.", "output."))]
    return [describe_change(key, old, new) for key in keys] + leads.changes(old, new)


def _progress(run: Snapshot, checkpoint: CheckpointFile) -> dict[str, str]:
    ledger, limits = run.ledger, run.job["run"]
    state = "finished" if run.finished else "stopped; run the job again to resume it"
    if checkpoint.in_use:
        state = "running"
    steps = f" of {limits['steps']:,}" if "steps" in limits else ""
    seconds = f" of {limits['time']:g}" if "time" in limits else ""
    progress = f"{ledger.steps:,}{steps} steps per chain, {ledger.seconds:.1f}{seconds} s"
    if "target_error" in limits:
        progress += f", towards an error of {100 * limits['target_error']:g}%"
    if not ledger.steps:
        progress = "in the warm-up" if ledger.chains else "in the set-up"
    if run.loop:
        where = f"DMFT {run.stage} (of at most {run.job['dmft']['iterations']} iterations)"
        progress = f"{where}, {progress}" if ledger.steps or ledger.chains else where
        if run.finished:
            state += ", and converged" if run.loop["converged"] else ", but not converged"
    return {"state": state, "progress": progress, "seed": str(limits.get("seed", "none"))}
