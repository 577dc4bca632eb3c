"""The commands and examples of the manual, run as a reader would type them."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold.analysis import Spectrum
from tests.support.ed import solve_exact
from tests.support.reference import REPOSITORY

BIN = Path(sys.executable).parent
PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`(?P<name>[\w.-]+)`:\n\n)?```(?P<language>\w*)\n(?P<text>.*?)```", re.S)

needs_mpiexec = pytest.mark.skipif(
    not (BIN / "mpiexec").exists(), reason="needs the mpiexec of hpcbold[mpich]"
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")


def follow(page, shell=""):
    """Save each job under the name before it, run all else, and return the last Python's output."""
    printed = ""
    for block in BLOCK.finditer((REPOSITORY / page).read_text(encoding="utf-8")):
        if block["language"] == "toml":
            Path(block["name"]).write_text(block["text"], encoding="utf-8")
        elif block["language"] == "python":
            printed = subprocess.check_output([sys.executable, "-c", block["text"]], text=True)
        else:
            subprocess.run(["sh", "-ec", f"{shell}\n{block['text']}"], check=True)
    return printed


def assert_solves(result_file, job_file, largest_error):
    result = hpcbold.load(result_file)
    exact = solve_exact(tomllib.loads(Path(job_file).read_text(encoding="utf-8")), result.tau)
    error = np.einsum("taa->ta", result.G_tau.error)
    assert np.all(np.abs(np.einsum("taa->ta", result.G_tau.mean - exact.G_tau)) < 4.5 * error)
    assert 0 < result.relative_error < largest_error and not result.warnings
    return exact


@needs_mpiexec
def test_readme():
    """`make run` gets this environment and a seed. `make test`, now running, is only listed."""
    shutil.copy(REPOSITORY / "Makefile", ".")
    shutil.copytree(REPOSITORY / "jobs", "jobs")
    job = Path("jobs/mott.toml")
    job.write_text(job.read_text().replace('time = "10s"', "steps = 5_000_000\nseed = 1"))
    make = f'command make VENV="{BIN.parent}" -o "{BIN.parent}/.mpich" -o "{BIN.parent}/.dev"'
    shell = f'make() {{ if [ "$1" = test ]; then {make} -n test; else {make} "$@"; fi; }}'
    printed = follow("README.md", shell)
    assert_solves("mott.h5", job, 0.01)
    assert Path("mott.png").exists() and Path("job.png").exists()
    value, _, error = printed.split()
    assert 0 < float(error) < 0.01 * -float(value)


@needs_mpiexec
def test_tutorial():
    printed = follow("docs/tutorial.md")
    exact = assert_solves("merged.h5", "insulator.toml", 0.002)
    value, error = map(float, printed.splitlines()[0].split("=")[1].split("±"))
    assert abs(value - exact.G_tau[100, 0, 0]) < 4.5 * error
    assert hpcbold.load("merged.h5").seeds == (1, 2)
    assert hpcbold.load("hubbard.h5").dmft["converged"]
    spectrum = Spectrum.load("spectrum.h5")
    omega, weights = spectrum.omega, spectrum.A[:, 0]
    assert 2 < abs(omega[np.argmax(weights)]) < 4
    assert weights[np.abs(omega) < 0.4].max() < 0.01 * weights.max()
    assert all(Path(f"{name}.png").exists() for name in ("insulator", "hubbard", "spectrum"))


def test_python_page(capsys):
    page = (REPOSITORY / "docs/python-api.md").read_text(encoding="utf-8")
    exec("".join(block["text"] for block in BLOCK.finditer(page)), {})
    moment, _, error = capsys.readouterr().out.splitlines()[-1].split()
    assert 0.7 < float(moment) < 1
    assert 0 < float(error) < 0.02


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text, makefile = page.read_text(encoding="utf-8"), (REPOSITORY / "Makefile").read_text()
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        linked = page.parent / link if link else page
        assert linked.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    for target in re.findall(r"`make ([\w-]+)", text):
        assert f"\n{target}:" in makefile, target
