"""The names in an output folder, and which of its files are dragfree's results rather than the user's."""

import base64
import json
import re
from contextlib import suppress
from pathlib import Path

from dragfree.errors import InputError
from dragfree.pipeline.storage.store import read_attrs
from dragfree.products import PRODUCT_OF, PRODUCTS
from dragfree.stages import STAGES

SCENARIO_FILE, REPORT_FILE = "scenario.toml", "report.html"
STUDY_FILE, SETTINGS_FILE = "study.nc", "settings.toml"
#: The keys and values of a sweep, and why one of its runs failed.
SWEEP_FILE, FAILURE_FILE = "sweep.json", "failure.txt"
#: The state of the flight just before its end, from which a longer run goes on.
CHECKPOINT_FILE = ".flight.npz"
#: The folder for copies of input files, each named after its content, and the record of their origins.
INPUTS, ORIGINS = "inputs", "origins.json"
DATASETS = (*STAGES, *PRODUCT_OF)


def stage_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.nc"


def failed_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.failed.nc"


def member_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed:04d}"


def member_folders(folder: Path) -> dict[int, Path]:
    """Return an ensemble's folders by seed, whether or not anything has been run in them."""
    found = (path for path in folder.glob("seed-*") if path.name[5:].isdecimal() and path.is_dir())
    return dict(sorted((int(path.name[5:]), path) for path in found))


def members(folder: Path) -> dict[int, Path]:
    return {seed: path for seed, path in member_folders(folder).items() if (path / SCENARIO_FILE).exists()}


def point_folders(folder: Path) -> list[Path]:
    """Return the folders of the runs of a sweep."""
    named = re.compile(r"point-.*-[0-9a-f]{12}(-seed-\d+)?")
    return sorted(path for path in folder.glob("point-*") if named.fullmatch(path.name) and path.is_dir())


def run_folders(folder: Path) -> list[Path]:
    """Return the folders of the runs of an ensemble or a sweep."""
    return [*member_folders(folder).values(), *point_folders(folder)]


def kept_inputs(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob(f"{INPUTS}/*") if re.match(r"[0-9a-f]{12}-", path.name))


def _figures(folder: Path) -> list[Path]:
    """Return the figures that study.nc lists or, if it lists none, that the study's report shows."""
    images = sorted(folder.glob("*.png"))
    with suppress(InputError, KeyError, ValueError):
        listed = json.loads(read_attrs(folder / STUDY_FILE)["figures"])
        return [path for path in images if path.stem in listed]
    page = (folder / REPORT_FILE).read_bytes() if (folder / REPORT_FILE).is_file() else b""
    return [path for path in images if base64.b64encode(path.read_bytes()) + b'"' in page]


def results_in(folder: Path, kind: str) -> list[Path]:
    """Return every file that dragfree's commands have put in a folder of this kind."""
    if kind == "study":
        paths = [*_figures(folder), *(folder / name for name in (REPORT_FILE, SETTINGS_FILE, STUDY_FILE))]
    else:
        names = (
            SCENARIO_FILE,
            REPORT_FILE,
            CHECKPOINT_FILE,
            f"{INPUTS}/{ORIGINS}",
            *(file for product in PRODUCTS.values() for file in product.files),
        )
        paths = [
            *(folder / name for name in names),
            folder / (SWEEP_FILE if kind == "ensemble" else FAILURE_FILE),
            *(stage_path(folder, name) for name in DATASETS),
            *(failed_path(folder, name) for name in STAGES),
            *kept_inputs(folder),
        ]
    inside = run_folders(folder) if kind == "ensemble" else ()
    return [path for path in paths if path.is_file()] + [p for one in inside for p in results_in(one, "run")]
