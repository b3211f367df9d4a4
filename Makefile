PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
OUT ?= out
BYTECODE ?= --compile-bytecode

.PHONY: demo test lint docs site citation lowest

demo: $(VENV)/.installed
	$(VENV)/bin/dragfree study jitter-suppression -o $(OUT)/jitter
	$(VENV)/bin/dragfree study meteoroid-signature -o $(OUT)/signature
	@echo "Open $(OUT)/jitter/jitter.png and $(OUT)/signature/signature.png"

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -n auto $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# Builds the manual as a site, and runs every block of code that it prints.
docs: site $(VENV)/.installed-dev
	$(VENV)/bin/python tests/run_docs.py

# The site alone. Any warning fails it, and so does a broken link or anchor.
site: $(VENV)/.installed-docs
	$(VENV)/bin/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs/site docs "$(OUT)/site"
	@echo "Open $(OUT)/site/index.html"

# Writes CITATION.cff from dragfree/scenario/citations.py.
citation: $(VENV)/.installed
	$(VENV)/bin/python tests/write_citation.py

# The tests on the oldest release of each dependency that pyproject.toml allows. Needs Python 3.11.
lowest: | $(VENV)/bin/uv
	$(VENV)/bin/uv venv --quiet --clear --python $(PYTHON) $(LOWEST)
	$(VENV)/bin/uv pip install --quiet $(BYTECODE) --python $(LOWEST) --resolution lowest-direct --editable '.[dev]'
	$(LOWEST)/bin/python -m pytest -n auto $(PYTEST_FLAGS)

# uv installs the same packages as pip, in a tenth of the time.
$(VENV)/bin/uv:
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/uv
	$(VENV)/bin/uv pip install --quiet $(BYTECODE) --python $(VENV) --editable . || $(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

# With an extra: dev or docs.
$(VENV)/.installed-%: pyproject.toml | $(VENV)/bin/uv
	$(VENV)/bin/uv pip install --quiet $(BYTECODE) --python $(VENV) --editable '.[$*]' || $(VENV)/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@
