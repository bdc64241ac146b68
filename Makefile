PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
SOAK_SECONDS ?= 1200
ACCELERATOR ?= tcg
EXTRAS ?= instruments,web

.PHONY: demo test test-slow test-tools test-lowest vm-test compiled lint bench soak install clean

demo: $(INSTALLED)
	$(BIN)/risd-sim demo --scene hall

test: compiled
	$(BIN)/pytest -q -n 2 -m 'not outside_tool and not slow'

# The tutorials, the other demos, and more long runs from end to end.
test-slow: compiled
	$(BIN)/pytest -q -n 2 -m slow

# Against GNU Radio, Octave, Chromium and Sionna RT. .ci/run names the Debian packages.
test-tools: $(VENV)/.tools-installed compiled
	$(BIN)/pytest -q -n 2 -m outside_tool

# With the lowest version of each library that pyproject.toml allows.
test-lowest:
	$(PYTHON) .ci/lowest.py

# As root, with qemu-system-x86, debootstrap and e2fsprogs.
vm-test: $(INSTALLED)
	$(BIN)/python -m tests.vm.service --accelerator $(ACCELERATOR)

# Fill numba's cache, on two cores, so that the tests' processes do not each compile.
compiled: $(INSTALLED)
	$(BIN)/python -c 'from risd.tracking import load_tracking; load_tracking()' & \
	    $(BIN)/python -c 'from risd.solvers import warm_up; warm_up()' && wait $$!

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	@for script in benchmarks/[a-z]*.py; do \
	    printf '\n== %s\n' $$script; $(BIN)/python $$script || exit; \
	done

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak --seconds $(SOAK_SECONDS)

# As root. It starts nothing, and replaces no file that has been edited.
install:
	umask 022 && $(PYTHON) -m venv /opt/risd
	umask 022 && /opt/risd/bin/pip install --quiet --constraint constraints.txt ".[$(EXTRAS)]"
	ln -sf /opt/risd/bin/risd /opt/risd/bin/risd-sim /usr/local/bin/
	sh systemd/install.sh
	systemd-sysusers risd.conf

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

$(VENV)/.tools-installed: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[instruments,web,raytrace]"
	touch $@

clean:
	rm -rf $(VENV) build dist
