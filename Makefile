# Each target first installs what it needs into VENV. `make TARGET VENV=` uses PYTHON as it is, and installs nothing.
# ARGS goes to the target's last command, as in `make test ARGS="-k tweedie"`.
PYTHON ?= python3
VENV ?= .venv

INTERPRETER := $(if $(VENV),$(VENV)/bin/python,$(PYTHON))
RUN := $(INTERPRETER) -m
NESTGAM := $(RUN) nestgam_cli
needs = $(if $(VENV),$(VENV)/.$(1))

NETDEMAND := data/netdemand/days.parquet
LONDON := data/london/postcodes.parquet
PREPARE_NETDEMAND = $(RUN) preparation.netdemand $(if $(SOURCE),--source "$(SOURCE)")
PREPARE_LONDON = $(RUN) preparation.houses $(if $(TABLE),--table "$(TABLE)")

.PHONY: help demo test lint minimums netdemand houses reproduce variants forecasting valuation stacking bench calibration sweep
# Two installs into one environment would collide, and two fits would spoil each other's times.
.NOTPARALLEL:

help:
	@sed -n 's/^## //p' Makefile

## make demo                      fit a standard and a nested model to house sales, and compare them
demo: $(call needs,base)
	$(NESTGAM) example lucas runs/demo --force > /dev/null
	$(NESTGAM) fit runs/demo/standard.yaml --out runs/demo/standard --force --quiet
	$(NESTGAM) fit runs/demo/nested.yaml --out runs/demo/nested --force
	$(NESTGAM) evaluate runs/demo/standard runs/demo/nested $(ARGS)

## make test                      run the tests
test: $(call needs,dev)
	$(RUN) pytest -q -n 2 $(ARGS)

## make lint                      check style and types
lint: $(call needs,dev)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy nestgam_cli preparation studies benchmarks .ci/minimums.py $(ARGS)

## make minimums                  run the main commands from a wheel, with the oldest dependencies that it allows
minimums: $(call needs,dev)
	$(INTERPRETER) .ci/minimums.py

## make netdemand [SOURCE=file]   get and prepare the paper's net-demand data, and fit its nested model
netdemand: $(call needs,paper)
	$(PREPARE_NETDEMAND)
	$(NESTGAM) fit specs/netdemand/nested.yaml --out runs/netdemand --force $(ARGS)

## make houses [TABLE=file]       the same for London's house prices
houses: $(call needs,paper)
	$(PREPARE_LONDON)
	$(RUN) studies.houses --out runs/houses --force $(ARGS)

## make reproduce [TABLE=file]    fit every model of the paper's two tables
reproduce: $(call needs,base) $(NETDEMAND) $(if $(TABLE),,$(LONDON))
	$(RUN) studies.reproduce $(if $(TABLE),--table "$(TABLE)") $(ARGS)

## make variants                  compare the transformations that the paper lacks with plain ones
variants: $(call needs,base)
	$(RUN) studies.variants $(ARGS)

## make forecasting               score adaptive forecasts of four real data sets
forecasting: $(call needs,base)
	$(RUN) studies.forecasting $(ARGS)

## make valuation                 value houses with and without their neighbours, on test rows and on held-out areas
valuation: $(call needs,base)
	$(RUN) studies.valuation $(ARGS)

## make stacking                  stack the paper's four standard models of net-demand
stacking: $(call needs,base) $(NETDEMAND)
	$(RUN) studies.stacking $(ARGS)

## make bench                     measure time and memory
bench: $(call needs,dev)
	$(RUN) benchmarks.run $(ARGS)

## make calibration               measure how often intervals cover, tests reject and checks warn, by simulation
calibration: $(call needs,dev)
	$(RUN) studies.calibration $(ARGS)

## make sweep                     fit many simulated models
sweep: $(call needs,dev)
	$(RUN) studies.sweep $(ARGS)

$(NETDEMAND): | $(call needs,paper)
	$(PREPARE_NETDEMAND)

$(LONDON): | $(call needs,paper)
	$(PREPARE_LONDON)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.paper $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $(VENV)/.base $(VENV)/.paper $@
