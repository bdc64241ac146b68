PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
SOAK_SECONDS ?= 1200

.PHONY: demo test lint bench soak install clean

demo: $(INSTALLED)
	$(BIN)/risd-sim demo

test: $(INSTALLED)
	$(BIN)/python -c 'from risd.solvers import warm_up; warm_up()'
	$(BIN)/pytest -q -n 2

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

# As root. It starts nothing, and leaves a configuration that is there alone.
install:
	umask 022 && $(PYTHON) -m venv /opt/risd
	umask 022 && /opt/risd/bin/pip install --quiet --constraint constraints.txt .
	ln -sf /opt/risd/bin/risd /opt/risd/bin/risd-sim /usr/local/bin/
	install -D -m 644 -t /etc/systemd/system systemd/*.service
	install -D -m 644 -t /etc/udev/rules.d systemd/70-risd.rules
	install -D -m 644 systemd/risd.sysusers /etc/sysusers.d/risd.conf
	systemd-sysusers risd.conf
	for name in risd.toml sim.toml; do \
	    test -e /etc/risd/$$name || install -D -m 644 systemd/$$name /etc/risd/$$name; \
	done

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

clean:
	rm -rf $(VENV) build dist
