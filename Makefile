# Each target installs what it needs into .venv, at the versions in constraints.txt.
# ARGS is passed on: make serve ARGS="--port 9000", make test ARGS="-k hopf".

PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

# The simulator is compiled once here, rather than by every process that the tests start.
# The service's tests wait much of the time, so three processes keep two cores busy.
# In the order of their paths the longest files come first, and none runs alone at the end.
define RUN_TESTS
@$(BIN)/python -c "from workers.kinds import warm_up; warm_up()"
OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 3 --dist loadfile \
	--no-loadscope-reorder -m "$(MARKS)" $(ARGS)
endef

.PHONY: help serve test test-slow lint bench gallery record pins clean
.PRECIOUS: $(VENV)/has-%

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/make \1	\2/p' Makefile | expand -t 16

serve: $(VENV)/installed ## Start the service on http://127.0.0.1:8000
	@exec $(BIN)/epiwave serve $(ARGS)

test: MARKS = not slow
test: $(VENV)/has-test ## Run the tests, but for the slow ones
	$(RUN_TESTS)

test-slow: MARKS = slow
test-slow: $(VENV)/has-test ## Run the rest: faults, many hosts, fuzzing, browser, docs, long numerics
	$(RUN_TESTS)

lint: $(VENV)/has-lint ## Check style, types, imports and the container files
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

bench: $(VENV)/has-bench ## Run the benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

gallery: $(VENV)/installed ## Redraw the pictures of the examples
	$(BIN)/python -m examples.gallery $(ARGS)

record: $(VENV)/has-test ## Record this commit as a release, for the upgrade tests
	@git diff --quiet HEAD || { echo "Commit first: a recording is named by its commit."; exit 1; }
	$(BIN)/python -m tests.upgrades.record $$(git rev-parse --short=7 HEAD)

pins: $(VENV)/installed ## Bring constraints.txt in line with pyproject.toml; ARGS=--upgrade renews all
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--no-annotate --custom-compile-command "make pins" --output-file constraints.txt $(ARGS)

clean: ## Remove the environment
	rm -rf $(VENV)

$(VENV)/created:
	@test -n "$(PYTHON)" || { echo "epiwave needs Python 3.11 or later: make PYTHON=PATH"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/installed: pyproject.toml constraints.txt | $(VENV)/created
	@echo "Installing epiwave into $(VENV); the first time takes a minute or two."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/has-%: $(VENV)/installed
	@echo "Installing the $* tools."
	@$(INSTALL) --no-compile --editable ".[$*]"
	@touch $@
