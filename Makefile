PYTHON ?= python3
BIN := .venv/bin
EXAMPLE := out/demo-project

ifneq ($(wildcard ../shared/data),)
export BMSLOOP_DATA ?= $(abspath ../shared/data)
endif

.PHONY: demo test test-long lint reference misra branch-coverage timing benchmarks

demo: .venv/demo-ready
	$(BIN)/bmsloop run demo --out out/demo
	rm -rf $(EXAMPLE)
	$(BIN)/bmsloop new $(EXAMPLE) --template board > /dev/null
	$(BIN)/python $(EXAMPLE)/stm32/build.py
	$(BIN)/bmsloop run $(EXAMPLE)/scenarios/open-wire.toml --target stm32:$(EXAMPLE)/build/firmware.elf \
	    --board $(EXAMPLE)/board.toml --out out/demo-stm32
	$(BIN)/bmsloop compare workout --target python --target host --target cortex-m4 --target cortex-m0plus
	$(BIN)/bmsloop timing workout --target cortex-m4 --budget .ci/budget-cortex-m4.toml

test: .venv/test-ready
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

# python-can imports asammdf at every start once it is installed, so only the long tests get it.
test-long: .venv/test-ready
	$(BIN)/pip install -q -c constraints.txt -e '.[mf4]'
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/test-ready
	$(BIN)/python -m tools.reference

misra: .venv/test-ready
	$(BIN)/python -m tools.misra

branch-coverage: .venv/test-ready
	$(BIN)/python -m tools.branch_coverage

timing: .venv/demo-ready
	$(BIN)/bmsloop timing workout --target cortex-m4 --budget .ci/budget-cortex-m4.toml
	$(BIN)/bmsloop timing workout --target cortex-m0plus --budget .ci/budget-cortex-m0plus.toml

benchmarks: .venv/test-ready
	$(BIN)/pip install -q -c constraints.txt -e '.[bench]'
	status=0; for script in benchmarks/bench_*.py; do echo "$$script"; $(BIN)/python $$script || status=1; done; exit $$status

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bmsloop needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/demo-ready: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[mcu]'
	touch $@

.venv/test-ready: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[mcu,onnx,cluster,dev]'
	touch $@ .venv/demo-ready
