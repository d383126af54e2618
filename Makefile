PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/pip install --no-compile

# In the order of their names, so that the files of few and slow tests are not left to last
PYTEST := pytest -q -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

# Only the modules that are used get compiled, when first imported. That must be kept, or each
# of the tests' processes would do it again.
unexport PYTHONDONTWRITEBYTECODE
COMPILE_ONCE := $(BIN)/pytest --collect-only > /dev/null

.PHONY: run test test-lowest bench pango

run: .venv/run.done pango
	$(BIN)/snakemake --cores 8

test: .venv/dev.done pango
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy & types=$$!; $(COMPILE_ONCE); $(BIN)/$(PYTEST); tests=$$?; wait $$types && exit $$tests

# The tests on the oldest versions that pyproject.toml allows. Some have no wheel after Python 3.12.
test-lowest: .venv-lowest/done pango
	.venv-lowest/bin/$(PYTEST)

bench: .venv/dev.done pango
	for name in engine collection outcomes last_release large_studies reading preparing reports models intervals variants; do $(BIN)/python -m benchmarks.speed.$$name || exit; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run.done: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev.done: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/run.done

.venv-lowest/done: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-lowest/bounds.txt
	.venv-lowest/bin/pip install --quiet --no-compile --constraint .venv-lowest/bounds.txt --editable '.[dev]'
	touch $@

# The PDF needs this system library. It is installed only where that takes no password (root on
# Debian or Ubuntu); elsewhere the run says how, after writing the HTML.
pango:
	@if [ "$$(id -u)" = 0 ] && command -v apt-get > /dev/null; then \
		sh .ci/apt-install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core; fi
