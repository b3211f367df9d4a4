"""Copies of a run's small input files, which let its folder be moved and the run be repeated elsewhere.

scenario.toml names the copies, by relative paths. While the folder is where it was made, an original that
still exists stands in for an unedited copy, so that editing it makes the run stale.
"""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dragfree.pipeline.folder.contents import INPUTS, ORIGINS, SCENARIO_FILE
from dragfree.reading.files import atomic, digest, require_file, require_within
from dragfree.scenario.laws import function_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import SIZE_LIMIT, validate
from dragfree.scenario.writer import toml_value
from dragfree.stages import STAGES, stage

LARGEST_KEPT = 20_000_000  # bytes
#: The file that stands for an imported Dataset. It has no original, so it is kept whatever its size.
SAVED_DATASET = "imported-dataset.h5"


def input_files(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys(path for name in STAGES for path in stage(name).files(scenario)))


def require_inputs(scenario: Scenario) -> None:
    """Refuse a scenario that names a file which cannot be read, whichever stages are to be computed."""
    for path in input_files(scenario):
        require_file(path)


def _prefix(path: Path) -> str:
    return digest(path)[:12] + "-"


def is_intact(copy: Path) -> bool:
    return copy.is_file() and copy.name.startswith(_prefix(copy))


def _is_edited(copy: Path) -> bool:
    return copy.exists() and not is_intact(copy)


def renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Return settings with other names for some files, wherever they stand."""
    if isinstance(value, dict):
        return {key: renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [renamed(item, names) for item in value]
    if not isinstance(value, str):
        return value
    path, function = function_of(value)
    return names.get(value, f"{names[path]}:{function}" if path in names else value)


def originals(folder: Path) -> dict[str, str]:
    """Return the originals that stand in for this folder's copies, by the path of each copy."""
    home, names = Path(os.path.abspath(folder)), {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        origins = json.loads((home / INPUTS / ORIGINS).read_bytes())
        if home.samefile(origins["folder"]):
            names = {
                str(home / INPUTS / name): original
                for name, original in origins["files"].items()
                if os.access(original, os.R_OK) and not _is_edited(home / INPUTS / name)
            }
    return names


def with_originals(scenario: Scenario, folder: Path) -> Scenario:
    """Return the scenario with the original in place of each of this folder's copies, where that applies."""
    names = originals(folder)
    return validate(Scenario, renamed(scenario.model_dump(exclude_none=True), names)) if names else scenario


def _with_path(text: str, old: str, new: str) -> str:
    """Return TOML with one path for another, also where the name of a function follows it."""
    for end in '":':
        text = text.replace(toml_value(old)[:-1] + end, toml_value(new)[:-1] + end)
    return text


class KeptInputs:
    """Where a scenario's input files, and those ``also`` named by a sweep, are to lie in a folder."""

    def __init__(self, scenario: Scenario, folder: Path, also: Iterable[str] = ()) -> None:
        self._scenario, self._folder = scenario, Path(os.path.abspath(folder))
        #: The name of each copy, by the path of its original.
        self.names: dict[str, str] = {}
        for path in map(Path, [*input_files(scenario), *also]):
            if path.is_file() and (path.stat().st_size <= LARGEST_KEPT or path.name.endswith(SAVED_DATASET)):
                plain = path.name.removeprefix(_prefix(path)).encode()[-200:].decode(errors="ignore")
                self.names[str(path)] = _prefix(path) + plain

    def scenario_text(self) -> str:
        """Return scenario.toml, with relative paths for the copies and for large files in the folder."""
        text = self._scenario.to_toml()
        for path in input_files(self._scenario):
            if path in self.names:
                text = _with_path(text, path, f"{INPUTS}/{self.names[path]}")
            elif Path(path).is_relative_to(self._folder):
                text = _with_path(text, path, Path(path).relative_to(self._folder).as_posix())
        return require_within(text, SIZE_LIMIT, SCENARIO_FILE)

    def origins_text(self) -> str:
        files = {name: path for path, name in self.names.items() if Path(path).name != name}
        return json.dumps({"folder": str(self._folder), "files": files}, indent=1) + "\n"

    def copy_to(self, target: Path, shared: Path) -> None:
        """Copy into ``target`` those that the folder lacks. Copies in the folder ``shared`` are linked."""
        for path, name in self.names.items():
            if not is_intact(self._folder / INPUTS / name):
                target.mkdir(parents=True, exist_ok=True)
                with atomic(target / name) as draft:
                    with suppress(OSError):
                        if is_intact(shared / name):
                            os.link(shared / name, draft)
                    if not draft.exists():
                        shutil.copyfile(path, draft)
