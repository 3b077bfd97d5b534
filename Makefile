# Every target first sets up whatever is missing, without root. `make help` lists them.
# Options for the command go in ARGS, as in: make ber ARGS="--algorithm da-cg --users 1,7"

PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
SCFDE := $(BIN)/scfde
WIDE := --symbols-per-clock 4 --out build/verify/x4

# An option and its value, unless ARGS has that option.
usual = $(if $(filter $(1) $(1)=%,$(ARGS)),,$(1) $(2))
DETECTORS := mmse,da-rls,da-cg,da-cg-geared,da-lms
SEARCHED := da-rls,da-cg
LOWEST := build/lowest

.DEFAULT_GOAL := help
.PHONY: help venv setup sim test check ber paper wordlength soak synth hil bench offsets \
	packets front-end lint netlist formal coverage mutation long-test install-test lowest clean

help:
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

venv:
	@$(PYTHON) bootstrap.py

setup: venv ## the Python environment in .venv, and the simulators
	@$(SCFDE) doctor --fetch

sim: venv ## the main job: RTL against the bit-true model (SIM=verilator or SIM=icarus picks one)
	$(SCFDE) sim $(if $(SIM),--simulator $(SIM)) $(ARGS)

test: check setup ## linter, type checker and tests
	$(BIN)/pytest -n $(WORKERS) --dist worksteal $(ARGS)

check: venv ## linter and type checker alone
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

ber: venv ## BER against SNR
	$(SCFDE) ber $(call usual,--algorithm,$(DETECTORS)) $(ARGS)

paper: venv ## the paper's figures, and a verdict on each claim
	$(SCFDE) paper $(ARGS)

wordlength: venv ## the cheapest formats for DA-RLS and DA-CG within 0.1 dB, and cost against loss
	$(SCFDE) wordlength $(call usual,--algorithm,$(SEARCHED)) --tradeoff $(ARGS)

soak: venv ## a long, hostile run of the bit-true detector
	$(SCFDE) soak $(ARGS)

synth: venv ## synthesis, place and route for an ECP5-85F
	$(SCFDE) synth $(ARGS)

hil: venv ## BER measured in an FPGA: the one on PORT=/dev/ttyUSB0, else a simulated one
	$(SCFDE) hil $(if $(PORT),--port $(PORT),--virtual) --check --golden \
		$(call usual,--snr,0:2:12) $(call usual,--realizations,12) $(call usual,--test,1000) $(ARGS)

bench: venv ## the speed figures of the docs
	$(SCFDE) bench $(ARGS)

offsets: venv ## what 20 ppm on carrier and sample clock cost a recording
	@$(BIN)/python -c "from scfde.studies.recordings.offsets import offset_loss; print(offset_loss())"

packets: venv ## packets through the wide core's AXI ports, and their loss to offsets and drift
	$(SCFDE) verify axi --symbols-per-clock 4 --carrier-loop --packets --train 100 --out build/packets
	@$(BIN)/python -m scfde.studies.packets build/packets

front-end: venv ## what the whole receiver loses, misses and delivers behind a real crystal
	@$(BIN)/python -m scfde.studies.front_end build/front-end $(ARGS)

lint: venv ## Verilator's lint of the generated Verilog
	$(SCFDE) verify lint $(ARGS)
	$(SCFDE) verify lint $(WIDE) $(ARGS)

netlist: venv ## the synthesised netlists against the bit-true model
	$(SCFDE) verify netlist $(ARGS)

formal: venv ## the formal proofs
	$(SCFDE) verify formal $(ARGS)

coverage: venv ## line, toggle and functional coverage of the core
	$(SCFDE) verify coverage $(ARGS)
	$(SCFDE) verify coverage $(WIDE) $(ARGS)

mutation: venv ## plant faults in a small core, and count those that the bench catches
	$(SCFDE) verify mutation $(ARGS)
	$(SCFDE) verify mutation $(WIDE) $(ARGS)

long-test: setup ## the large cores and slow variants that `make test` leaves out
	$(BIN)/pytest -m long -n $(WORKERS) $(ARGS)

install-test: venv ## install from a wheel and from git outside the checkout, and run `scfde sim`
	$(BIN)/pytest -m install $(ARGS)

lowest: venv ## install the lowest versions that pyproject.toml allows, and run the main job
	$(BIN)/python bootstrap.py --lowest $(LOWEST)/venv
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/venv/bin/scfde sim --out $(LOWEST)/sim $(ARGS)

clean: ## delete the output under build/
	rm -rf build dist
