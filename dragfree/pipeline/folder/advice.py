"""The commands that bring a folder up to date, and the refusals that name them."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dragfree.errors import LOG, InputError, command
from dragfree.pipeline.folder.contents import SCENARIO_FILE, SWEEP_FILE, stage_path
from dragfree.pipeline.folder.keeping import dropped, keep_setting
from dragfree.pipeline.folder.provenance import DAMAGED, Survey
from dragfree.pipeline.storage.checksums import damage_in
from dragfree.pipeline.storage.store import read_attrs
from dragfree.products import PRODUCT_OF, PRODUCTS
from dragfree.scenario.writer import toml_value
from dragfree.stages import STAGES


def seed_ranges(seeds: Iterable[int]) -> str:
    """Return sorted seeds as ranges, such as "1-3,7"."""
    groups = ([s for _, s in run] for _, run in itertools.groupby(enumerate(seeds), lambda p: p[1] - p[0]))
    return ",".join(f"{group[0]}-{group[-1]}" if group[1:] else str(group[0]) for group in groups)


def run_command(folder: Path, seeds: Iterable[int] = (), *options: str) -> str:
    """Return the command that repeats a run, a sweep, or an ensemble of these seeds."""
    if (folder / SWEEP_FILE).is_file():
        return command("run", folder / SCENARIO_FILE, "-o", folder, "--sweep", folder / SWEEP_FILE, *options)
    ranges = seed_ranges(seeds)
    return command(
        "run", folder / SCENARIO_FILE, "-o", folder, *(["--seeds", ranges] * bool(ranges)), *options
    )


def _flags(flag: str, recorded: str | np.generic) -> list[str]:
    """Return the words that give an option. It is recorded as a number, or as JSON of spans or of keys."""
    if not isinstance(recorded, str):
        return [flag, repr(float(recorded.item()))]
    if isinstance(given := json.loads(recorded), dict):
        return [word for key, value in given.items() for word in (flag, f"{key}={toml_value(value)}")]
    return [f"{flag}={start!r}:{stop!r}" for start, stop in given]


def product_command(folder: Path, name: str) -> str:
    """Return the command that makes a product again, with the options that its attributes record."""
    options: list[str | Path] = []
    attrs: dict[str, Any] = {}
    with suppress(InputError):
        attrs = read_attrs(stage_path(folder, name))
    product = PRODUCTS.get(attrs.get("product", ""), PRODUCT_OF[name])  # clean writes its parts' files too
    for key in (*product.options, "assume", "calibration"):
        options += _flags(f"--{key.replace('_', '-')}", attrs[key]) if key in attrs else []
    if (source := attrs.get("coefficients_from", "this run")) != "this run":
        given = Path(source.encode().decode("unicode_escape"))
        # ttl.nc holds the coefficients too, should their source be gone.
        options += ["--coefficients", given if given.exists() else stage_path(folder, "ttl")]
    return command(product.command, folder, *options)


def update_command(folder: Path, seeds: list[int], faults: Mapping[Path, Iterable[str]]) -> str:
    """Return one shell line that redoes the datasets that ``faults`` names for each run's folder."""
    names = {name for each in faults.values() for name in each}
    products = [(home, name) for home, each in faults.items() for name in each if name in PRODUCT_OF]
    lines = list(dict.fromkeys(product_command(home, name) for home, name in products))
    if names & set(STAGES) or not all(stage_path(h, s).exists() for h, _ in products for s in STAGES[:-1]):
        lines.insert(0, run_command(folder, seeds))
    return " && ".join(lines)


def _cure(folder: Path, name: str) -> str:
    return product_command(folder, name) if name in PRODUCT_OF else run_command(folder)


def require_current(survey: Survey, names: Sequence[str], purpose: str) -> None:
    """Refuse datasets that do not match the scenario. One command cures all that ``output.keep`` drops."""
    stages = [name for name in names if name in STAGES]
    if lacking := [name for name in dropped(survey.scenario, stages) if name not in survey.current]:
        cure = run_command(survey.folder, (), "--set", keep_setting(survey.scenario, lacking))
        raise InputError(
            f"{survey.folder}: output.keep lacks the {', '.join(lacking)} needed {purpose}; first use: {cure}"
        )
    for name in names:
        if name not in survey.attrs or name in survey.stale:
            path, reason = stage_path(survey.folder, name), survey.stale.get(name)
            cure = _cure(survey.folder, name)
            if name in PRODUCT_OF and "tdi" not in survey.current:
                cure = f"{run_command(survey.folder)} && {cure}"
            state = "missing" if not reason else "damaged" if reason == DAMAGED else f"stale ({reason})"
            raise InputError(f"{path}: is {state}, and is needed {purpose}; first use: {cure}")


def warn_of_damage(folder: Path, name: str) -> None:
    """Warn if a stage differs from its checksums. It is not refused, as the user may have edited it."""
    if damage := damage_in(stage_path(folder, name)):
        LOG.warning(
            "%s, or edited since it was written; it is used as it is. To redo it: %s",
            damage,
            _cure(folder, name),
        )
