PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
STUBS := .venv/micropython-stubs

.PHONY: demo test test-slow test-board soak lint flash bench protocol

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Kept apart, because they replace the stubs of CPython's own library.
$(STUBS): $(INSTALLED)
	$(BIN)/pip install --quiet --upgrade --constraint constraints.txt --target $@ \
		micropython-rp2-rpi-pico-w-stubs
	touch $@

demo: $(INSTALLED)
	$(BIN)/stimloop demo -o build/demo --force

# One worker more than there are cores, since the radio's tests mostly wait.
test: $(INSTALLED)
	$(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist worksteal -m "not board and not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -n auto --dist worksteal -m slow

test-board: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile -m board

soak: $(INSTALLED)
	SOAK=1 $(BIN)/pytest -n auto --dist worksteal -rP tests/campaign

lint: $(STUBS)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	MYPYPATH=firmware/lib:$(STUBS) $(BIN)/mypy --config-file firmware/mypy.ini
	$(BIN)/lint-imports --no-cache --no-logo
	mkdir -p build
	find firmware -name '*.py' -print0 | xargs -0 -n 1 $(BIN)/mpy-cross -march=armv6m -o build/lint.mpy

flash: $(INSTALLED)
	$(BIN)/stimloop flash $(if $(PORT),--port '$(PORT)')

# Zig brings a C compiler for the Cortex-M0+. It is large, and only the benchmarks need it.
bench: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt ziglang
	$(BIN)/python benchmarks/run.py $(PARTS)

protocol: $(INSTALLED)
	$(BIN)/python protocol/generate.py
