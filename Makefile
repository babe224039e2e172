# `make demo`, `make workbench` and `make test` each set up .venv as far as they need it.
PYTHON ?= python3
BIN := .venv/bin
# Graphs that can do with only an accelerometer, so that any data set can run them.
DEMO_GRAPHS ?= recommended/trunk_baro recommended/trunk bourke2010/impact_posture bianchi2009/posture
export DATA GRAPH

.PHONY: demo workbench test lint

demo: .venv/has-plot $(if $(DATA),,demo/simulated/manifest.csv)
	@mkdir -p demo
	$(BIN)/fallgraph evaluate $(DEMO_GRAPHS) --data "$${DATA:-demo/simulated}" \
		--report demo/report.html --force
	@echo "Open demo/report.html in a browser."

workbench: .venv/has-workbench $(if $(DATA),,demo/study/manifest.csv)
	$(BIN)/fallgraph workbench "$${GRAPH:-recommended/trunk}" --data "$${DATA:-demo/study}" $(ARGS)

test: .venv/has-test
	$(BIN)/pytest -n auto $(PYTEST_ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/typecheck

demo/simulated/manifest.csv: | .venv/has-plot
	$(BIN)/fallgraph simulate -o demo/simulated --protocol bianchi --subjects 12 --force

demo/study/manifest.csv: | .venv/has-workbench
	$(BIN)/fallgraph simulate -o demo/study --protocol study --force

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
