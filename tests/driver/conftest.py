import pytest

from tests.driver.running import job_with


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HPCBOLD_DEBUG", raising=False)


@pytest.fixture(scope="session")
def solved():
    """A result in memory. Making it also compiles the kernels."""
    import hpcbold

    return hpcbold.solve(job_with(run={"steps": 1_000_003}))
