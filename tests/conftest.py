"""The tests meet the same surroundings in a terminal, in the background and in a batch job."""

import os
import signal

#: What a scheduler or a launcher says of the job that runs the tests, and not of the tests' own.
INHERITED = ("SLURM_", "PBS_", "PMI_", "PMIX_", "OMPI_COMM_", "MV2_COMM_", "PALS_", "MPI_LOCAL")


def pytest_configure():
    # A shell starts a background command with SIGINT ignored, and other parents ignore or block
    # more. Every process that a test starts would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGCHLD):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    for name in [name for name in os.environ if name.startswith(INHERITED)]:
        del os.environ[name]
