# Every target creates .venv by itself and runs against the installed wheel.
PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# Extras are installed without bytecode, which Python then writes for the few modules in use.
unexport PYTHONDONTWRITEBYTECODE
SOURCES := $(shell find fredi_jax solvers training -not -path '*__pycache__*')

.PHONY: reproduce test test-slow lint docs benchmark clean

reproduce: $(VENV)/installed
	"$(BIN)/fredi" reproduce --out results

test: $(VENV)/extra-test $(VENV)/installed
	"$(BIN)/pytest" -q -n 2 --dist loadfile -m "not slow"

# Several processes, real corpora, the model hub and the longest enumerations.
test-slow: $(VENV)/extra-test $(VENV)/extra-oracles $(VENV)/installed
	"$(BIN)/pytest" -q -n 2 -m slow

docs: $(VENV)/extra-docs $(VENV)/installed
	"$(BIN)/mkdocs" build --strict

# mypy and import-linter need solvers/ and training/ inside the package, as they are in the wheel.
lint: $(VENV)/extra-test $(VENV)/installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/python" -m zipfile -e $(VENV)/wheel/*.whl $(VENV)/wheel/tree
	cd $(VENV)/wheel/tree && "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" fredi_jax "$(CURDIR)/scripts"
	cd $(VENV)/wheel/tree && "$(BIN)/lint-imports" "$(CURDIR)/pyproject.toml"

benchmark: $(VENV)/extra-benchmark $(VENV)/installed
	"$(BIN)/python" scripts/benchmarks

clean:
	rm -rf $(VENV) build site *.egg-info

$(VENV)/dependencies: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install --quiet "setuptools>=77" .
	touch $@

$(VENV)/extra-%: $(VENV)/dependencies
	"$(BIN)/pip" install --quiet --no-compile ".[$*]"
	touch $@

# Needs no network, so the tests run offline after a change to the source.
$(VENV)/installed: $(VENV)/dependencies $(SOURCES)
	rm -rf build *.egg-info $(VENV)/wheel
	"$(BIN)/pip" wheel --quiet --no-index --no-deps --no-build-isolation --wheel-dir $(VENV)/wheel .
	"$(BIN)/pip" install --quiet --no-index --no-deps --force-reinstall $(VENV)/wheel/*.whl
	touch $@
