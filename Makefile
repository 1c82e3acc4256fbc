PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
BIN := .venv/bin
READY := .venv/ready
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 8

.PHONY: book student pdf lab live test install-test browser-test chromium lint record bench clean

book: $(READY)
	$(BIN)/python -m tools.book

student: $(READY)
	$(BIN)/python -m tools.book --student

pdf: chromium book
	$(BIN)/python -m tools.pdf

lab: book .venv/lab
	$(BIN)/python -m tools.notebooks
	$(BIN)/jupyter lab notebooks $(LAB_OPTIONS)

live: book
	$(BIN)/python -m tools.live $(LIVE_OPTIONS)

test: $(READY)
	$(PYTEST) --dist loadfile

install-test: $(READY)
	$(PYTEST) -n 0 tests/install/test_*.py

browser-test: chromium book student
	$(PYTEST) tests/browser/test_*.py

chromium: $(READY)
	$(BIN)/python -m tools.browser

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m tools.cells --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

record: $(READY)
	$(PYTEST) --dist loadfile --record-tables $(or $(CHAPTER),chapters)

bench: .venv/bench .venv/era
	for name in $(or $(BENCH),field_peers field few_peers few decisions rules events systems cost store inputs boxes projection); do \
		$(BIN)/python -m benchmarks.$$name || exit 1; \
	done

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "projis needs Python 3.11 or later, and $(PYTHON) is not. Try: make PYTHON=python3.11"; \
		exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements.txt -e .
	touch $@

# The ERA group's code needs NumPy 1, so it gets an environment of its own.
.venv/era: | $(READY)
	$(PYTHON) -m venv $@
	$@/bin/pip install -q rareeventestimation==0.3.0 "numpy<2"

.venv/lab .venv/bench: $(READY)
	$(BIN)/pip install -q -c requirements.txt -e ".[$(@F)]"
	touch $@
