PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
BIN := .venv/bin
READY := .venv/ready
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile

.PHONY: book test lint record clean

book: $(READY)
	$(BIN)/python -m tools.book

test: $(READY)
	$(PYTEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

record: $(READY)
	$(PYTEST) --record-tables $(or $(CHAPTER),chapters)

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements.txt -e .
	touch $@
