# Both commands set up their own environment. Where ROS 2 is sourced, that is the ROS they use;
# elsewhere they install it from wheels.
PYTHON ?= python3

ifdef ROS_DISTRO
VENV := .venv-$(ROS_DISTRO)
VENV_FLAGS := --system-site-packages
# The distribution's messages are built against its NumPy, so that must stay.
KEEP := $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__)" 2>/dev/null)
else
VENV := .venv
ROS := ros,
endif

BIN := $(VENV)/bin
# The ROS wheels set this for their own environment. Inherited, it hides the libraries of ours.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test lint benchmarks

demo: $(VENV)/.demo
	$(BIN)/bpmsr run paper_comparison

test: $(VENV)/.test
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest -q $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.demo
	for name in offline algorithms moving formations analysis fleet rounds node; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(BIN)/python -m pip install -q --upgrade pip

$(VENV)/.demo: setup.py | $(BIN)/pip
	$(BIN)/python -m pip install -q -e ".$(if $(ROS),[ros])" $(KEEP)
	touch $@

$(VENV)/.test: setup.py | $(BIN)/pip
	$(BIN)/python -m pip install -q -e ".[$(ROS)dask,test,lint]" $(KEEP)
	touch $@ $(VENV)/.demo
