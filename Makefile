# Every target creates .venv and installs what it needs. Only Python 3.11 or later is assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
DATA ?= ../shared/data

.PHONY: run test lint docs installs verify bench papers panel

run: $(VENV)/has-base
	$(BIN)/backtester run scenarios/quickstart.toml

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site. A broken link or a malformed docstring is an error.
docs: $(VENV)/has-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir site/.doctrees docs site
	@echo "Open site/index.html"

# The wheel, the source distribution and a git URL, each tried outside the checkout.
installs: $(VENV)/has-test
	$(BIN)/python .ci/installs.py

# The long checks, and then the tests again with the oldest dependencies that pyproject.toml allows.
verify: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow
	$(BIN)/python .ci/oldest.py

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks --data $(DATA)

papers: $(VENV)/has-base
	$(BIN)/python -m benchmarks.papers --data $(DATA)

panel: $(VENV)/has-base
	$(BIN)/python -m benchmarks.panel --data $(DATA)
	$(BIN)/python -m benchmarks.panel_range --data $(DATA)

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/has-base: pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/has-base
