PYTHON ?= python3
BIN := .venv/bin
# Python compiles the modules that are used as it imports them, which is much quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt

.PHONY: chaos install demo test test-slow test-image lint bench bench-soak bench-million bench-detection

install: .venv/.installed

demo: install
	$(BIN)/riocpd demo

test: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not image and not slow" $(ARGS)

test-slow: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 -m slow tests/kafka

test-image: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -m image tests/deploy

chaos: .venv/.installed-test
	$(BIN)/python -m tests.chaos --seed $(or $(SEED),1)

lint: .venv/.installed-test .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ARGS="--help" shows how to run parts of the last command.
bench: .venv/.installed-test .venv/.installed-bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.detector_speed
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.file_speed
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.points
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.fleet
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.streaming $(ARGS)

bench-soak: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.streaming --parts soak $(ARGS)

bench-million: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.streaming.million $(ARGS)

bench-detection: .venv/.installed-bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.detection $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "riocpd needs Python 3.11 or later. Install it, or name it: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -m venv .venv || \
		{ rm -rf .venv; echo "Python's venv module is missing. On Debian and Ubuntu: apt install python3-venv"; exit 1; }

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes 1 to 2 minutes the first time. Step 1 of 2: numba and SciPy"
	@$(PIP) numba scipy
	@echo "Step 2 of 2: riocpd, and compiling its kernels meanwhile"
	@$(BIN)/python -c 'from riocpd_core.preload import load_kernels; load_kernels()' & \
		$(PIP) --editable '.[broker]' && \
		$(BIN)/python -c 'from worker.detection.preload import load_point_kernels; load_point_kernels()'; \
		installed=$$?; wait $$! && exit $$installed
	@echo "Installed. For the command riocpd: source .venv/bin/activate"
	@touch $@

.venv/.installed-%: .venv/.installed
	@echo "Installing the $* tools"
	@$(PIP) --editable '.[$*]'
	@touch $@
