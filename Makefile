PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# uv installs several times sooner than pip, which steps in if uv fails, as it may behind a mirror.
# Python compiles the few modules that are used, and keeps them; pip would compile them all.
PIP := $(BIN)/python -m pip install -q --no-compile
install = { $(PIP) uv && $(BIN)/uv pip install -q --python $(BIN)/python -e $(1); } || $(PIP) -e $(1)
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs pictures

demo: $(VENV)/installed
	$(BIN)/python examples/showcase.py

# The kernels compile while mypy runs, and so only once for all the tests' processes.
# The tests fill every core already, so BLAS gets no threads.
test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python tests/compile_kernels.py & $(BIN)/mypy; status=$$?; wait; exit $$status
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The variable turns off the theme's notice about its successor, which is not about this site.
docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# ONLY="demo cube" draws just those.
pictures: $(VENV)/installed-dev
	$(BIN)/python docs/draw.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(call install,.)
	touch $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/python
	$(call install,".[docs]")
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(call install,".[dev]")
	touch $@ $(VENV)/installed $(VENV)/installed-docs
