PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks browser

demo: .venv/.installed-base
	$(BIN)/qnsweep run configs/demo.yaml -o out/demo.zarr

test: .venv/.installed-dev browser
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.installed-benchmarks
	$(BIN)/python -m benchmarks

# The tests drive the report and the service's page in Chromium.
browser: .venv/.installed-dev
	@command -v chromium || command -v chromium-browser || \
	if [ "$$(id -u)" = 0 ] && command -v apt-get; then \
		apt-get update -q && DEBIAN_FRONTEND=noninteractive apt-get install -y -q chromium; \
	else $(BIN)/playwright install chromium; fi

.venv/.installed-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter base,$*),,[$*])'
	touch $@
