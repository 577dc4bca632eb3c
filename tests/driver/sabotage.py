"""The command with a fault: `python sabotage.py FAULT:RANK run JOB`."""

import os
import resource
import socket
import sys
import time
from pathlib import Path

from hpcbold._cli.main import main
from hpcbold._driver import report
from hpcbold._driver.chains import Chains
from hpcbold._driver.launcher import launcher_rank
from hpcbold._observables.estimator import Estimator
from hpcbold._solve import launch, methods, problem
from hpcbold._storage import lock
from hpcbold._storage.checkpoint import CheckpointFile


def fail(*arguments):
    raise ArithmeticError("the test broke this")


def after_first_checkpoint(owner, name, action):
    original = getattr(owner, name)

    def patched(*arguments):
        if Path("checkpoints/job.h5").exists():
            action()
        return original(*arguments)

    setattr(owner, name, patched)


def fill_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))


def compile_slowly(*arguments):
    if Path("compiled").exists():
        return
    with Path("compilers").open("a") as file:
        file.write(f"{os.getpid()}\n")
    time.sleep(0.5)
    Path("compiled").touch()


def start_only_after_compiling(*arguments, original=methods.new_chain):
    assert Path("compiled").exists()
    return original(*arguments)


class Lingering:
    """Holds up the exit after Python has dropped its signal handlers."""

    def __del__(self, sleep=time.sleep):
        sleep(1)


fault, _, rank = sys.argv[1].partition(":")
if rank in ("", str(launcher_rank())):
    if fault == "prepare":
        problem.prepare = fail
    elif fault == "new_chain":
        methods.new_chain = fail
    elif fault == "bin":
        after_first_checkpoint(Chains, "_close_bin", fail)
    elif fault == "estimate":
        Estimator.estimate = fail
    elif fault == "driver":
        after_first_checkpoint(Chains, "exchange", fail)
    elif fault == "disk":
        after_first_checkpoint(CheckpointFile, "write", fill_disk)
    elif fault == "endless_compiler":
        methods.compile_kernel = lambda tree, log: (log("compiling"), time.sleep(1000))
    elif fault == "endless_warm_up":
        Chains.warm, Chains.warm_up = False, lambda chains, seconds: time.sleep(seconds)
    elif fault == "cold_cache":
        methods.compile_kernel, methods.new_chain = compile_slowly, start_only_after_compiling
    elif fault == "slow_exit":
        sys.lingering = Lingering()
    elif fault == "other_node":
        socket.gethostname, lock.BEAT = lambda: "other", 0.1
    elif fault == "endless_checks":
        launch.check_size = lambda *arguments: time.sleep(1000)
        report.FIRST_SILENCE = 0.1
    else:
        raise ValueError(fault)
sys.exit(main(sys.argv[2:]))
