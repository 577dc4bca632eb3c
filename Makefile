# Every target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
JOB ?= jobs/mott.toml
RANKS ?= 2

BIN := $(abspath $(VENV))/bin
NAME := $(basename $(notdir $(JOB)))
export PATH := $(BIN):$(PATH)

.PHONY: run venv test lint calibrate test-restart test-install test-cluster scaling fixtures

run: $(VENV)/.mpich
	"$(BIN)/mpiexec" -n $(RANKS) "$(BIN)/hpcbold" run "$(JOB)"
	"$(BIN)/hpcbold" plot "$(NAME).h5" -o "$(NAME).png"
	@echo "The result is $(NAME).h5, and its picture $(NAME).png."

venv: $(VENV)/.dev

$(VENV)/bin/python:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.mpich: pyproject.toml | $(VENV)/bin/python
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -e ".[mpich]"
	touch "$@"

$(VENV)/.dev: $(VENV)/.mpich
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch "$@"

test: venv
	OMP_NUM_THREADS=1 "$(BIN)/pytest" -q -n auto --maxprocesses 4 --dist worksteal

lint: venv
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

# Are the error bars honest? Many models and many seeds, against exact diagonalization.
calibrate: venv
	OMP_NUM_THREADS=1 "$(BIN)/pytest" -s -m slow tests/sampling tests/dmft/test_calibration.py

# 50 SIGKILLs, and 16 ranks on however few cores.
test-restart: venv
	"$(BIN)/pytest" -s -m slow tests/driver --ignore tests/driver/test_install.py

# From a wheel and from a git URL, into new environments.
test-install: venv
	"$(BIN)/pytest" -m slow tests/driver/test_install.py

# Open MPI, and a real Slurm of three hosts on a private network. Needs root: see docs/cluster.md.
test-cluster: venv
	tests/cluster/on-loopback "$(BIN)/pytest" -s -m slow tests/cluster

scaling: venv
	"$(BIN)/python" analysis/bench/scaling.py

# Only for a new format: files of a released format must stay as they are.
fixtures: venv
	"$(BIN)/python" tests/fixtures/remake.py

# Speed beside ALPS, and beside w2dynamics if W2DYNAMICS and W2DYNAMICS_PYTHON name a built copy.
# BENCH holds sections and options, as in make bench BENCH="materials -j 2".
.PHONY: bench bench-quick
bench: $(VENV)/.bench
	"$(BIN)/python" -m analysis.bench $(BENCH)

bench-quick: $(VENV)/.bench
	"$(BIN)/python" -m analysis.bench targets --seeds 4 --seconds 2 $(BENCH)

$(VENV)/.bench: $(VENV)/.mpich
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -e ".[bench]"
	touch "$@"

# The real DCore with hpcbold-alps as its solver. It needs NumPy 1, and so its own environment.
DCORE_VENV ?= $(VENV)/dcore
.PHONY: test-dcore
test-dcore: venv $(DCORE_VENV)/.dcore
	DCORE_VENV="$(abspath $(DCORE_VENV))" OMP_NUM_THREADS=1 "$(BIN)/pytest" -s -m slow tests/alps

$(DCORE_VENV)/.dcore: | $(VENV)/bin/python
	$(PYTHON) -m venv "$(DCORE_VENV)"
	"$(DCORE_VENV)/bin/python" -m pip install --quiet --disable-pip-version-check \
		dcore==4.2.0 dcorelib==0.9.7 "numpy<2" mpich
	touch "$@"

# The loop against a table of known solutions, at β = 200, over many seeds, and under signals.
.PHONY: test-dmft paper
test-dmft: venv
	OMP_NUM_THREADS=1 "$(BIN)/pytest" -s -m slow tests/dmft

# Real materials and antiferromagnets against published results and DCore, in about two hours.
.PHONY: test-materials
test-materials: venv $(DCORE_VENV)/.dcore
	DCORE_VENV="$(abspath $(DCORE_VENV))" OMP_NUM_THREADS=1 "$(BIN)/pytest" -s -m slow tests/lattice

# The pictures of docs/paper.md. Runs are kept in build/paper. PARTS names some, as in PARTS=sign.
paper: $(VENV)/.mpich
	OMP_NUM_THREADS=1 "$(BIN)/python" -m analysis.paper $(PARTS)

# Real time against exact answers, and the pictures of docs/real-time.md, from runs in build/real-time.
.PHONY: test-real-time real-time-pictures
test-real-time: venv
	OMP_NUM_THREADS=1 "$(BIN)/pytest" -s -m slow tests/real_time

real-time-pictures: $(VENV)/.mpich
	OMP_NUM_THREADS=1 "$(BIN)/python" -m analysis.real_time_pictures $(PARTS)
