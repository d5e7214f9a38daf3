# Every target sets up what it needs in .venv. Python 3.11 or newer: make lab PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin
QUIET := WPCA_NB_PROGRESS=0
# The real quasars, if they lie beside the checkout, stand in for the SDSS archive.
SDSS := $(if $(wildcard ../shared/data/sdss-quasars),WPCA_NB_SDSS="$(abspath ../shared/data/sdss-quasars)")
AS_ROOT := $(if $(filter 0,$(shell id -u)),--allow-root)

.PHONY: lab test lint bench validate notebooks screenshots release

lab: .venv/all.installed  ## open the first notebook; LAB_FLAGS go to JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(SDSS) $(BIN)/jupyter lab $(AS_ROOT) \
		--ServerApp.root_dir="$(CURDIR)" $(LAB_FLAGS) notebooks/01_quickstart.ipynb

test: .venv/dev.installed  ## the tests, the docs' examples and the notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(QUIET) $(SDSS) $(BIN)/pytest tests notebooks \
		--nbval --nbval-current-env --nbval-sanitize-with tests/notebooks/sanitize.cfg

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/dev.installed  ## the figures of docs/performance.md and docs/gap-filling.md
	for script in tests/benchmarks/bench_*.py; do \
		$(QUIET) $(SDSS) $(BIN)/python -m tests.benchmarks.$$(basename $$script .py) || exit 1; \
	done

validate: .venv/dev.installed  ## the paper's experiments, for docs/validation.md
	$(BIN)/python -m tests.experiments

notebooks: .venv/dev.installed  ## run the course again and keep its outputs
	$(QUIET) $(SDSS) $(BIN)/python -m tests.notebooks.refresh

screenshots: .venv/dev.installed  ## the panels in docs/images
	$(BIN)/python -m tests.browser.screenshots

release: .venv/dev.installed  ## build, and try clean installs; needs the package index
	$(QUIET) $(BIN)/python -m tests.release

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "wpca_nb needs Python 3.11 or newer: name one with PYTHON=..."; exit 1; }
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
