PYTHON ?= python3
VENV ?= .venv
OUT ?= out

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(VENV)/bin/dragfree study jitter-suppression -o $(OUT)/jitter

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -n auto $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# uv installs the same packages as pip, in a tenth of the time.
$(VENV)/bin/uv:
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/uv
	$(VENV)/bin/uv pip install --quiet --compile-bytecode --python $(VENV) --editable . || $(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/bin/uv
	$(VENV)/bin/uv pip install --quiet --compile-bytecode --python $(VENV) --editable '.[dev]' || $(VENV)/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@
