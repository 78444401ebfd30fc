PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
UV := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt
# uv is several times faster. It ignores pip's own settings, so pip takes over if it fails.
install = ($(PIP) uv && $(UV) --editable "$(1)") || $(PIP) --compile --editable "$(1)"
IN_PARALLEL := --numprocesses 2 --dist worksteal

.PHONY: help demo check test lint bench studies docs

help:
	@echo "make demo     run the pipeline on a simulated dam, into demo/"
	@echo "make lint     ruff, mypy, the import contracts and the page's linters"
	@echo "make check    those, and the quick tests"
	@echo "make test     those, and all tests, with their coverage"
	@echo "make bench    speed and memory, against GNU Gama if GAMA_LOCAL names it"
	@echo "make studies  the seeded studies of the statistics, 100 kills, and fuzzing"
	@echo "make docs     write the pages that come from the code, and build the manual into manual/"

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(call install,.)
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(call install,.[dev])
	@touch $@

demo: $(VENV)/installed
	@test -f demo/site.toml || $(BIN)/deform init demo --example dam
	$(BIN)/deform run demo/site.toml
	$(BIN)/deform report demo/site.toml

node_modules/installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	@touch $@

lint: $(VENV)/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

check: lint
	$(BIN)/pytest $(IN_PARALLEL) --quiet -m "not slow"

# Unlike coverage.py, SlipCover hardly slows the tests. It does not see child processes.
test: lint
	$(BIN)/python -m compileall -q deformcore flows tasks
	$(BIN)/python -m slipcover --source deformcore,tasks,flows --skip-covered -m pytest $(IN_PARALLEL)

bench: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q deformcore flows tasks
	$(BIN)/python benchmarks/speed.py $(ONLY)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.first_runs)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.growth)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.sensors)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.service)

studies: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.stable_set
	$(BIN)/python -m benchmarks.campaign_study
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.rough_station
	$(BIN)/python -m benchmarks.safeguards
	$(BIN)/python -m benchmarks.stations
	$(BIN)/python -m benchmarks.derived
	$(BIN)/python -m benchmarks.dams 20 $(ICOLD)
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.rates
	$(BIN)/python -m benchmarks.kills
	$(BIN)/python -m benchmarks.fuzz 600

docs: $(VENV)/installed-dev
	$(BIN)/python -m tools.reference_pages
	$(BIN)/mkdocs build --quiet
