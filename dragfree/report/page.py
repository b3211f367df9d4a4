"""A run's report: one page with its key numbers, its figures, its scenario and the versions."""

from pathlib import Path

import numpy as np

from dragfree.display.page import page
from dragfree.display.tables import Table
from dragfree.pipeline.destination import destination, is_report, report_path
from dragfree.pipeline.results import Run, Store, StoredRun, read_attrs
from dragfree.pipeline.upkeep import file_states, notices, require_readable
from dragfree.plots.digests import envelope
from dragfree.report import flight, ground, tdi
from dragfree.report.as_built import as_built_tables
from dragfree.report.contents import LISTED, Contents
from dragfree.report.sweep import add_figures, fullest, points_of, sweep_tables, where
from dragfree.scenario.citations import SENSITIVITY, references, used_by
from dragfree.scenario.model import Scenario
from dragfree.stages import STAGES
from dragfree.stages.sources import LOUDEST, loudest
from dragfree.versions import versions

_SHORTEST_CLOSE_UP = 50  # s of a run


def _settings_facts(scenario: Scenario) -> list[tuple[str, str | int]]:
    generation, waves = scenario.tdi.generation, scenario.gravitational_waves
    sky = [Path(file).name for file in waves.files] + [kind for kind in waves.kinds if kind != "file"]
    orbits = [
        ("orbits", ", ".join(Path(file).name for file in scenario.orbits.files) or scenario.orbits.model),
        ("start", f"{scenario.start:.10g} s after the first epoch of the orbits"),
    ]
    return [
        *([("imported from", Path(scenario.measurements.file).name)] if scenario.measurements.file else []),
        *(orbits if scenario.measurements.orbits else [("orbits", "unknown; the arms are as measured")]),
        ("solver", f"{scenario.dynamics.solver} at {scenario.dynamics.rate} Hz"),
        ("noise sources", ", ".join(scenario.noise.sources) or "none"),
        *([("noise tables", ", ".join(scenario.noise.tables))] if scenario.noise.tables else []),
        *([("noise trends", ", ".join(scenario.noise.trends))] if scenario.noise.trends else []),
        *([("overrides", ", ".join(scenario.overrides))] if scenario.overrides else []),
        ("TDI", f"generation {generation}, {'with' if scenario.tdi.use_tmi else 'without'} the TMI"),
        *([("tdi.nc", f"decimated to {scenario.output.rate:g} Hz")] * (scenario.output.decimation > 1)),
        *([("gravitational waves", ", ".join(sky))] if sky else []),
    ]


def _add_orbits(contents: Contents, orbits: Store) -> None:
    delays = envelope(orbits, "light_travel_time")
    contents.setup.append(("light travel times", f"{delays.low.min():.4f} to {delays.high.max():.4f} s"))
    contents.arm = float(delays.mean.mean())


def _what_was_run(scenario: Scenario) -> str:
    """Return the settings that decide most, as sentences."""
    generation = f"TDI is of generation {scenario.tdi.generation}."
    if scenario.measurements.file:
        return generation
    flown = "The spacecraft fly in closed loop" if scenario.dynamics.solver != "none" else "No loop is flown"
    chain = ", and the measurement chain is simulated" * scenario.has_chain
    return f"{flown}{chain}. Noise sources: {', '.join(scenario.noise.sources) or 'none'}. {generation}"


def _summary(run: Run, seed: int) -> str:
    duration = f"{run.scenario.duration:.10g} s"
    if run.scenario.measurements.file:
        return f"Imported measurements of {duration}."
    if not run.seeds:
        return f"A run of {duration}, with seed {seed}."
    return f"{len(run.seeds)} runs of {duration}. The TDI spectra are their mean; the rest is of seed {seed}."


def _versions(run: Run) -> str:
    made_with = sorted({str(read_attrs(next(iter(run.paths(name).values())))["versions"]) for name in run})
    if made_with in ([], [versions()]):
        return versions()
    return f"Data: {'; and '.join(made_with)}. Report: {versions()}."


def _cited(run: Run) -> list[tuple[str, str]]:
    """Return the works that the run's stages have used, at every point of a sweep."""
    stages = [name for name in run if name not in run.stale]
    scenarios = [run.scenario]
    if run.sweep:
        homes = {path.parent for name in stages for path in run.paths(name).values()}
        scenarios = [StoredRun(home).scenario for home in sorted(homes)]
    return [cited for scenario in scenarios for cited in used_by(scenario, stages)]


def _contents(run: Run, seed: int) -> Contents:
    scenario, current = run.scenario, {name: run.paths(name) for name in run if name not in run.stale}
    shown = {name: paths[seed] for name, paths in current.items() if seed in paths}
    stores = {name: Store.open(shown[name]) for name in STAGES if name in shown}
    contents = Contents(_settings_facts(scenario))
    plots = run.point(seed=seed).plot if run.seeds and shown else run.plot
    if "orbits" in stores:
        _add_orbits(contents, stores["orbits"])
    if "frames" in shown and (crossings := read_attrs(shown["frames"]).get("sun_crossings")) is not None:
        times = ", ".join(f"{time:.0f}" for time in np.ravel(crossings)[:LISTED])
        contents.setup.append(("the Sun crosses the constellation's plane", f"at {times} s"))
    if "spectra" in current:
        tdi.add_spectra(contents, run.plot, list(current["spectra"].values()), scenario)
        tdi.add_sensitivity(contents, scenario)
    if "tdi" in stores:
        tdi.add_series(contents, plots, stores["tdi"])
    resolved = scenario.output.decimation == 1 and scenario.duration >= _SHORTEST_CLOSE_UP
    if "tdi" in stores and "dynamics" in stores and resolved:
        tdi.add_close_up(contents, plots, stores["tdi"], stores["dynamics"])
    if "dynamics" in stores and scenario.dynamics.solver != "none":
        flight.add_jitter(contents, plots, stores["dynamics"])
        flight.add_impacts(contents, stores["dynamics"])
        flight.add_thrusters(contents, scenario, read_attrs(shown["dynamics"]))
    if "spectra" in stores and (rows := loudest(stores["spectra"].read, stores["spectra"], LISTED)):
        definition = read_attrs(shown["spectra"])["snr_definition"]
        contents.tables.append(Table("Loudest sources of waves", LOUDEST, rows, definition))
    contents.tables += as_built_tables(scenario.model_copy(update={"seed": seed}))
    ground.add_products(contents, shown)
    if "clean" in shown:
        tdi.add_clean_spectra(contents, plots)
    return contents


def _files_table(run: Run) -> Table:
    rows = [[f"{name}.nc", size, state] for name, size, state in file_states(run)]
    return Table("Files", ["file", "size", "state"], rows)


def _sweep_contents(run: Run) -> tuple[Contents, str]:
    """Return the comparison of the points followed by the report of one run, and the summary."""
    points, contents = points_of(run), Contents(_settings_facts(run.scenario))
    summary, shown = f"A sweep of {len(points)} points of {' and '.join(run.sweep)}", fullest(points)
    summary += f", each with {len(run.seeds)} seeds." if run.seeds else "."
    for home in list(shown.stored.current)[:1]:
        with Run(home) as one:
            contents = _contents(one, one.scenario.seed)
        at = where(shown.stored.labels)
        summary += f" What does not compare them is of the run at {at}, seed {one.scenario.seed}."
    of_one, contents.figures = contents.figures, {}
    add_figures(contents, run, points)
    contents.figures |= of_one
    contents.tables[:0] = sweep_tables(run, points)
    return contents, summary


def write_report(dir: str | Path, file: str | Path | None = None) -> Path:
    """Write the report of a run, an ensemble or a sweep, by default as report.html, and give its path.

    Stages that are missing or stale are named, and left out of the numbers and figures.
    """
    folder = Path(dir)
    path, run = report_path(folder, file), Run(folder)
    require_readable(run)
    seed = run.seeds[0] if run.seeds else run.scenario.seed
    with run, destination(path, is_report) as draft:
        contents, summary = _sweep_contents(run) if run.sweep else (_contents(run, seed), _summary(run, seed))
        numbers = [Table("Key numbers", ["quantity", "value"], contents.facts)] * bool(contents.facts)
        tables = [*numbers, Table("What was run", ["setting", "value"], contents.setup), *contents.tables]
        if run.sweep and len(contents.tables[0].rows) <= LISTED:  # its key numbers are those of its points
            tables.insert(0, tables.pop(len(numbers) + 1))
        text = page(
            folder.resolve().name,
            summary if run.sweep else f"{summary}\n{_what_was_run(run.scenario)}",
            [*tables, _files_table(run)],
            contents.figures,
            run.scenario.to_toml(),
            _versions(run),
            notices=notices(run),
            references=references([*_cited(run), *SENSITIVITY * ("Sensitivity" in contents.figures)]),
        )
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    return path
