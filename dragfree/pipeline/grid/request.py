"""From the seeds and the sweep that the user asks for to a grid, with bad values refused."""

import hashlib
import itertools
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from dragfree.errors import InputError
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.folder.inputs import input_files, renamed
from dragfree.pipeline.grid.members import Grid, Value, require_small
from dragfree.reading.files import require_file
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import key_parts, plain
from dragfree.scenario.values import MOST_POINTS, MOST_RUNS, Label, as_text, leaves, setting_at

#: The values of each key, or the path of a sweep.json.
Sweep = Mapping[str, Iterable[object]] | str | Path
_LONGEST_LABEL = 200


def _as_typed(value: object) -> object:
    value = plain(value)
    if isinstance(value, Mapping):
        return {key: _as_typed(item) for key, item in value.items()}
    return [*map(_as_typed, value)] if isinstance(value, list) else value


def _listed(key: object, values: Iterable[object]) -> list[object]:
    if not isinstance(key, str):
        raise InputError(f"sweep: a key must be text, such as 'noise.laser', not {key!r:.60}")
    most = MOST_RUNS if key == "seed" else MOST_POINTS
    try:
        if isinstance(values, str | bytes | Mapping):
            raise TypeError
        listed = list(itertools.islice(values, most + 1))
    except TypeError:
        raise InputError(f"sweep of {key}: needs a list of values, [A, B], not {values!r:.60}") from None
    if not listed:
        raise InputError(f"sweep of {key}: has no values")
    if len(listed) > most:
        raise InputError(f"sweep of {key}: has more than the limit of {most} points")
    return [*map(_as_typed, listed)]


def _label(typed: object, setting: object) -> Label:
    if isinstance(setting, int | float):
        return setting
    text = as_text(typed if all(isinstance(leaf, Label) for leaf in leaves(typed)) else setting)
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[: _LONGEST_LABEL - 12]}... {hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _value(key: str, typed: object, point: Scenario) -> Value:
    setting = setting_at(point, key, typed)
    files = tuple(path for path in input_files(point) if renamed(setting, {path: ""}) != setting)
    for path in files:
        require_file(path)
    return Value(_label(typed, setting), setting, files)


def _axes(scenario: Scenario, lists: dict[str, list[object]]) -> dict[str, list[Value]]:
    """Return the values of each key, and refuse one that no combination allows. Other bad points fail."""
    for first, second in itertools.permutations(lists, 2):
        if key_parts(second)[: len(key_parts(first))] == key_parts(first):
            raise InputError(f"sweep: {first} and {second} set the same thing; sweep only one of them")
    found: dict[tuple[str, int], Value] = {}
    errors: dict[tuple[str, int], list[str]] = {}
    for numbers in itertools.product(*(range(len(values)) for values in lists.values())):
        if new := [place for place in zip(lists, numbers) if place not in found]:
            try:
                point = scenario.replace({key: lists[key][i] for key, i in zip(lists, numbers)})
            except InputError as error:
                for place in new:
                    errors.setdefault(place, []).append(str(error))
            else:
                found |= {(key, i): _value(key, lists[key][i], point) for key, i in new}
    if refused := [(*place, text) for place, texts in errors.items() if place not in found for text in texts]:
        key, i, text = next((each for each in refused if key_parts(each[0])[-1] in each[2]), refused[0])
        flat = isinstance(setting_at(scenario, key), list) and not isinstance(lists[key][i], list)
        hint = f"; each value of {key} is itself a list, as in [[A], [B]]" * flat
        raise InputError(f"sweep: at {key}={lists[key][i]!r:.60}: {text}{hint}")
    axes = {key: [found[key, i] for i in range(len(values))] for key, values in lists.items()}
    for key, values in axes.items():
        texts = [as_text(value.label) for value in values]
        if len(set(texts)) < len(texts):
            raise InputError(f"sweep of {key}: has {max(texts, key=texts.count)} more than once")
    return axes


def grid_for(scenario: Scenario, seeds: Iterable[object] | None, sweep: Sweep | None) -> Grid:
    """Return the grid that the arguments of ``run`` ask for. It is empty for a single run."""
    stored, lists = Grid(), {}
    if isinstance(sweep, str | os.PathLike):
        stored = Grid.read(Path(sweep))
    elif isinstance(sweep, Mapping):
        lists = {key: _listed(key, values) for key, values in sweep.items()}
    elif sweep is not None:
        raise InputError(f"sweep: must give the values of each key, {{KEY: [A, B]}}, not {sweep!r:.60}")
    if "seed" in lists:
        if seeds is not None:
            raise InputError("sweep of seed: the seeds are given twice; give them once")
        seeds = lists.pop("seed")
    chosen = stored.seeds
    if seeds is not None:
        given = [*map(plain, itertools.islice(seeds, 10 * MOST_RUNS))]
        chosen = sorted({s if type(s) is int else scenario.replace({"seed": s}).seed for s in given})
        if not 0 < len(chosen) <= MOST_RUNS:
            raise InputError(f"seeds: must be from 1 to {MOST_RUNS} of them, not {len(chosen)}")
        for seed in (chosen[0], chosen[-1]):
            scenario.replace({"seed": seed})
    require_small([*map(len, (lists or stored.axes).values())], len(chosen))
    return Grid(_axes(scenario, lists) if lists else stored.axes, chosen)


def idle_in_grid(scenario: Scenario, grid: Grid) -> dict[str, str]:
    """Return the reason for each value that acts at no point, or that the grid replaces, by its key."""
    points = []
    for point in grid.points():
        with suppress(InputError):  # that point fails in its turn
            points.append(point.applied_to(scenario))
    swept = {key: [value.setting for value in values] for key, values in grid.axes.items()}
    replaced = {
        key: "the sweep or the ensemble gives each run another value"
        for key, values in (swept | ({"seed": grid.seeds} if grid.seeds else {})).items()
        if setting_at(scenario, key) not in (*values, setting_at(Scenario(), key))
        and setting_at(Scenario(), key) is not None
    }
    return replaced | idle_with_files(points)
