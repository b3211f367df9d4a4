"""The registry, the contract and the layout of the studies."""

import re
from pathlib import Path
from typing import get_type_hints

from dragfree import studies
from dragfree.studies.framework import Context, Result

FOLDER = Path(studies.__file__).parent


def test_every_study_is_registered_and_held_to_the_contract():
    sources = {path: path.read_text("utf-8") for path in FOLDER.glob("*/*.py")}
    found = {f"{path.parent.name}.{path.stem}" for path, text in sources.items() if "\ndef run(" in text}
    assert found == {entry.module for entry in studies.STUDIES.values()}
    for module in map(studies.study_module, studies.STUDIES):
        checked, _ = get_type_hints(module.check).values()
        run_on, *others = get_type_hints(module.run).values()
        assert issubclass(module.Settings, checked) and issubclass(module.Settings, run_on), module
        assert others == [Context, Result] and isinstance(module.DEFAULTS, dict), module


def test_only_the_files_named_for_it_draw_or_tabulate():
    for path in FOLDER.glob("*/*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"(new_figure|new_grid|Table)\(", text) or path.stem.endswith("_display"), path
