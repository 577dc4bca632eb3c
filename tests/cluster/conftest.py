import os
import shutil

import pytest

from tests.driver.conftest import in_empty_folder, solved  # noqa: F401

PROGRAMS = ("mpirun.openmpi", "munged", "slurmctld", "slurmd", "sbatch", "ip", "nsenter")


@pytest.fixture(scope="session", autouse=True)
def private_cluster():
    if not os.environ.get("HPCBOLD_TEST_ON_LOOPBACK"):
        pytest.skip("runs only in the namespaces of `make test-cluster`")
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.fail(
            f"{', '.join(missing)} not found: "
            "apt-get install openmpi-bin slurmctld slurmd slurm-client munge iproute2 util-linux"
        )
