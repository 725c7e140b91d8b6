# `make run` starts the service and `make test` checks everything. Both need only Python 3.11 or later.

PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
PORT ?= 8000
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

define FIRST_REQUEST

estimand is starting at http://127.0.0.1:$(PORT). Paste this into another terminal:

DATASET=$$(curl -s http://127.0.0.1:$(PORT)/v1/datasets --data-binary @"$(CURDIR)/examples/cigarettes.csv" | cut -d '"' -f 4)
curl -s http://127.0.0.1:$(PORT)/v1/jobs -H 'Prefer: wait=30' -H 'Content-Type: application/json' -d '{"method": "ols",
  "dataset": "'$$DATASET'", "formula": "log(packs) ~ log(price / cpi) | state + year",
  "vcov": {"type": "cluster", "by": ["state"]}}'

endef
export FIRST_REQUEST

.PHONY: run test lint kernels generate docs typescript bench drill fuzz

run: kernels
	@printf '%s\n' "$$FIRST_REQUEST"
	@exec $(BIN)/estimand serve --port $(PORT)

test: lint docs kernels
	$(BIN)/python -m pytest -q -rs -n auto --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.testing
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PYTHONPATH=client $(BIN)/lint-imports

kernels: $(VENV)/.running
	@echo "Loading the numerical kernels. The first time, compiling them takes up to a minute."
	@$(BIN)/estimand compile

generate: $(VENV)/.testing
	$(BIN)/estimand openapi > openapi/openapi.json
	$(BIN)/python -m client.generate
	$(BIN)/python -m docs.generate

docs: $(VENV)/.testing
	$(BIN)/mkdocs build --strict --quiet

typescript:
	cd examples/typescript && npm ci && npm run check

bench: $(VENV)/.testing kernels
	@$(PIP) --editable '.[bench]'
	$(BIN)/python -m bench

drill: $(VENV)/.testing kernels
	$(BIN)/python -m tests.support.drill

fuzz: $(VENV)/.testing kernels
	$(BIN)/python -m tests.support.fuzz

$(VENV)/.running: requirements.lock pyproject.toml
	@echo "Setting up $(VENV)."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(PIP) -r requirements.lock
	@$(PIP) --no-deps --editable .
	@touch $@

$(VENV)/.testing: requirements-test.lock $(VENV)/.running
	@echo "Installing the test tools."
	@$(PIP) -r requirements-test.lock
	@touch $@
