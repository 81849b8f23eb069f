PYTHON ?= python3
PREFIX ?= /usr/local
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint docs bench clean crash-test fault-test install install-units

demo: $(READY)
	@exec $(BIN)/paperpit demo

test: $(READY)
	$(BIN)/pytest -q -n 3 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: $(READY)
	$(BIN)/python -m benchmarks

crash-test: $(READY)
	PAPERPIT_KILLS=200 $(BIN)/pytest -q -s tests/daemon/ledger/test_crash.py

fault-test: $(READY)
	PAPERPIT_FAULTS=10000 $(BIN)/pytest -q -s tests/daemon/ledger/test_seeded_faults.py

install: install-units
	umask 022 && $(PYTHON) -m venv "$(DESTDIR)$(PREFIX)/lib/paperpit"
	umask 022 && "$(DESTDIR)$(PREFIX)/lib/paperpit/bin/python" -m pip install --quiet \
	    --disable-pip-version-check -c constraints.txt '.$(if $(EXTRAS),[$(EXTRAS)])'
	install -D -m 755 systemd/launcher "$(DESTDIR)$(PREFIX)/bin/paperpit"

install-units:
	DESTDIR="$(DESTDIR)" PREFIX="$(PREFIX)" systemd/install-units

clean:
	rm -rf .venv .venv-* build dist

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
