# Both commands set up their own environment. Where ROS 2 is sourced, that is the ROS they use;
# elsewhere they install it from wheels.
PYTHON ?= python3

ifdef ROS_DISTRO
VENV := .venv-$(ROS_DISTRO)
VENV_FLAGS := --system-site-packages
# The distribution's messages are built against its NumPy, so that must stay.
KEEP := $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__)" 2>/dev/null)
TESTING := dask,test,lint
else ifdef JAZZY
VENV := .venv-jazzy-wheels
ROS := [jazzy]
TESTING := jazzy,test
else
VENV := .venv
ROS := [ros]
TESTING := ros,dask,fast,test,lint
endif

BIN := $(VENV)/bin
# The ROS wheels set this for their own environment. Inherited, it hides the libraries of ours.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start hundreds of processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest -q -p no:cacheprovider
# These two groups mostly wait for real nodes, so they run side by side. The rest takes what is left
# of the processor meanwhile, in two parts.
FLEETS := test/cli/test_run.py test/faults test/launching
NODES := test/nodes
HEAVY := test/analysis test/motion
REST := $(addprefix --ignore ,$(FLEETS) $(NODES) $(HEAVY))
# What they print is shown at the end, and their failures once more below that.
LOGS := $(patsubst %,$(VENV)/%.log,nodes heavy rest)

# These two halves need no DDS, and leave out the long property tests.
QUICK := test/protocol test/topology test/simulation \
	$(patsubst %,--ignore test/simulation/test_%.py,sweep compiled) \
	$(patsubst %,--ignore test/protocol/test_%.py,paper_claims relayed late_start attacks)
QUICK_TOO := test/scenario test/recordings test/cli/test_main.py test/test_api.py \
	test/test_architecture.py test/test_stored_data.py \
	--ignore test/scenario/test_plugins.py --ignore test/recordings/bags/test_reader.py

.PHONY: demo test test-quick test-jazzy lint benchmarks

demo: $(VENV)/.demo
	$(BIN)/bpmsr run paper_comparison

test: $(VENV)/.test
ifdef ARGS
	$(PYTEST) $(ARGS)
else
	$(PYTEST) $(NODES) >$(VENV)/nodes.log 2>&1 & others=$$!; \
		nice -n 19 $(PYTEST) $(HEAVY) >$(VENV)/heavy.log 2>&1 & others="$$others $$!"; \
		nice -n 19 $(PYTEST) $(REST) >$(VENV)/rest.log 2>&1 & others="$$others $$!"; \
		trap 'kill $$others' INT TERM; $(PYTEST) $(FLEETS); failed=$$?; \
		for other in $$others; do wait $$other || failed=1; done; \
		cat $(LOGS); grep -h -E '^(E  |FAILED|ERROR)' $(LOGS); exit $$failed
endif

test-quick: $(VENV)/.test
	@$(PYTEST) $(QUICK_TOO) >$(VENV)/quick.log 2>&1 & other=$$!; \
		trap 'kill $$other' INT TERM; $(PYTEST) $(QUICK); failed=$$?; \
		wait $$other || failed=1; cat $(VENV)/quick.log; exit $$failed

# The nodes and the demo on Jazzy's wheels, which need Python 3.12.
test-jazzy: PYTHON312 ?= python3.12
test-jazzy: ARGS ?= test/nodes
test-jazzy:
	$(MAKE) JAZZY=1 PYTHON=$(PYTHON312) test demo ARGS="$(ARGS)"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A script that misses a target does not keep the others from running.
benchmarks: ARGS ?= offline sweeps algorithms reach moving formations analysis readers \
	fleet rounds node air_time eviction
benchmarks: $(VENV)/.test
	@for name in $(ARGS); do echo "== $$name"; \
		$(BIN)/python benchmarks/$$name.py || missed="$$missed $$name"; done; \
		[ -z "$$missed" ] || { echo "failed, or missed a target:$$missed"; exit 1; }

# What pip says is shown only if it fails.
PIP = $(BIN)/python -m pip install $(1) >$(VENV)/pip.log 2>&1 || { cat $(VENV)/pip.log; exit 1; }

$(BIN)/pip:
	@echo "Setting up $(VENV), which takes a minute or two the first time"
	@$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	@$(call PIP,--upgrade pip)

$(VENV)/.demo: setup.py | $(BIN)/pip
	@$(call PIP,-e ".$(ROS)" $(KEEP))
	@touch $@

# The tests import little of what they install, so compiling it all would be a waste.
$(VENV)/.test: setup.py | $(BIN)/pip
	@$(call PIP,--no-compile -e ".[$(TESTING)]" $(KEEP))
	@touch $@ $(VENV)/.demo
