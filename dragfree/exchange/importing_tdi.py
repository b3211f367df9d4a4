"""The scenario of imported TDI: what its file states, what the user must state, and what stands in."""

import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.errors import LOG, InputError
from dragfree.noise.sources import CHAIN_SOURCES
from dragfree.orbits.sources import file_clocks, load_tables
from dragfree.pipeline.destination import EXPORT_KIND, SAVED_DATASET
from dragfree.pipeline.results import Run
from dragfree.reading.files import as_text
from dragfree.reading.tdi_file import TdiFile, contents_of, open_tdi
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise_trends import is_table
from dragfree.scenario.orbits import Orbits
from dragfree.scenario.validation import key_parts
from dragfree.stages import tdi
from dragfree.stages.measured_tdi import summary_of
from dragfree.stages.spectra import welch_of
from dragfree.tdi.decimation import PASSBAND
from dragfree.tdi.welch import band_means

_INTERPOLATED = 0.3  # of the rate; up to there a delay of the etas is right to 2e-4
_WIDENING = 400  # samples; no less than what the etas' combinations take from a stretch
_FAR = 3.0  # times the model's PSD, or that many times less
#: How to state each thing that a file may leave open.
_QUESTIONS = {
    "tdi.generation": "tdi.generation (1, which the data challenges call 1.5, or 2)",
    "measurements.unit": "measurements.unit (1 for fractional frequency, or Hz)",
    "measurements.laser_frequency": "measurements.laser_frequency (in Hz, such as 2.816e14)",
    "orbits": "orbits.model and orbits.arm_length (such as equal-arm and 2.5e9), or else orbits.files",
    "start": "start (the time of the first sample, in s after the orbits begin; equal-arm needs none)",
}


def _flattened(changes: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Return changes with a dotted key for each value, so that a table does not replace its section."""
    flat: dict[str, object] = {}
    for key, value in changes.items():
        if not prefix and isinstance(value, Mapping) and key != "overrides":
            flat |= _flattened(value, f"{key}.")
        else:
            flat[prefix + ".".join(key_parts(key))] = value
    return flat


def stored_orbits(stored: Mapping[str, Any]) -> dict[str, object]:
    """Return the orbits and the start of the scenario in our own export, if their files are still there."""
    there = all(Path(name).is_file() for name in stored["orbits"]["files"])
    return {"orbits": stored["orbits"], "start": stored["start"]} if there else {}


def _our_scenario(file: TdiFile) -> dict[str, object]:
    """Return the orbits, noise levels and band of the run that our own export came from, if they hold."""
    if EXPORT_KIND not in file.file.attrs:
        return {}
    try:
        stored = tomllib.loads(as_text(file.file.attrs["scenario"]))
        found, noise = stored_orbits(stored) if stored["measurements"]["orbits"] else {}, stored["noise"]
        if file.generation:  # etas lose more of their band, to the delays
            found["measurements.band"] = stored["measurements"].get("band", 0.0)
        has_files = noise.get("tables") or any(map(is_table, noise.get("trends", {}).values()))
        if not (has_files or stored.get("overrides")):
            sources = [name for name in noise["sources"] if name not in CHAIN_SOURCES]
            found["noise"] = noise | {"sources": sources}
        return found
    except (KeyError, TypeError, ValueError, AttributeError, OSError):
        return {}


def _stated_by(file: TdiFile) -> dict[str, object]:
    """Return the settings that a file states."""
    settings = _our_scenario(file) | {
        "duration": file.size * file.step,
        "output.rate": 1 / file.step,
        "tdi.generation": file.generation,
        "measurements.unit": file.unit,
        "measurements.laser_frequency": file.laser_frequency if file.unit != "1" else None,
        "measurements.sign": 1 if file.is_mojito or EXPORT_KIND in file.file.attrs else None,
    }
    if "orbits/sc_position_1" in file.file:
        settings |= {"orbits": {"files": [file.path]}, "start": start_on(file.path, file.t0, file.path)}
    return {key: value for key, value in _flattened(settings).items() if value is not None}


def start_on(orbits: str, t0: float, path: str) -> float:
    """Return the time of a file's first sample since the first epoch of orbits that are on its clock."""
    first = file_clocks(Orbits().replace({"files": [orbits]}))[0].origin
    if first > t0:
        raise InputError(f"{orbits}: begins at {first:.12g} s, after the t0 of {path}")
    return t0 - first


def _within_own_orbits(scenario: Scenario, step: float) -> Scenario:
    """Return the scenario without the last samples, if the file's orbits end before they do."""
    covered = step * ((load_tables(scenario.orbits).span - scenario.start) // step)
    if not scenario.duration / 2 < covered < scenario.duration:
        return scenario
    lost = scenario.duration - covered
    LOG.warning(f"{scenario.measurements.file}: its last {lost:g} s are left out, as its orbits end sooner.")
    return scenario.replace({"duration": covered})


def _require_stated(path: str, settings: dict[str, object]) -> None:
    """Refuse to go on, with a list of all that neither the file nor the user has stated."""
    has_model = {"orbits.model", "orbits.arm_length"} <= settings.keys()
    needless = {
        "measurements.laser_frequency": str(settings.get("measurements.unit")).lower() != "hz",
        "orbits": has_model or bool(settings.get("orbits.files")),
        "start": has_model and settings["orbits.model"] == "equal-arm",
    }
    if lacking := [text for key, text in _QUESTIONS.items() if key not in settings and not needless.get(key)]:
        raise InputError(
            f"{path}: does not state these, so give them with --set, or as changes: {'; '.join(lacking)}"
        )


def _segment(scenario: Scenario, stretches: Counter[int], step: float) -> float:
    """Return 0, or a shorter segment for the spectra, which fits in the stretches of half the data."""
    lengths = np.array(sorted(stretches))
    held = np.cumsum(lengths * [stretches[length] for length in lengths])
    typical = lengths[np.searchsorted(held, held[-1] / 2)]
    if scenario.measurements.content == "etas":
        typical = max(typical - _WIDENING, typical // 4)
    welch = welch_of(scenario)
    room = typical * step - (step * welch.rate < 1) * 80 / welch.rate  # our own decimation takes its share
    return 0.0 if room >= welch.length / welch.rate else max(0.5 * float(room), 10.0)


def _warn_of_defaults(path: str, scenario: Scenario, stated: Mapping[str, object], step: float) -> None:
    """Name what the samples do not depend on, but their model does, and that nobody has stated."""
    noise, notes = scenario.noise, []
    if not any(key.split(".")[0] in ("noise", "overrides") for key in stated):
        notes.append(
            f"noise: the model for the spectra, whiten and clean has the default levels, such as "
            f"{noise.test_mass:g} m/s^2/sqrt(Hz) for the test masses, and no laser noise"
        )
    if "measurements.sign" not in stated:
        notes.append(
            "measurements.sign: the series are taken to have pytdi's sign, which gives glitches theirs"
        )
    if "measurements.band" not in stated and step * TELEMETRY_RATE > 1:
        notes.append(
            f"measurements.band: its filter is taken to be flat to {scenario.measurements.band:.3g} Hz"
        )
    if notes:
        LOG.warning("\n  ".join([f"{path}: these are not stated, so their defaults stand in:", *notes]))


def tdi_scenario(path: str, orbits: str | Path | None, changes: Mapping[str, object]) -> Scenario:
    """Return the scenario that takes a file's TDI. What decides the samples or arms is never guessed."""
    changes = _flattened(changes)
    if changes.get("tdi.generation") == 1.5:
        changes["tdi.generation"] = 1
    names_orbits = any(key.split(".")[0] == "orbits" for key in changes)
    if orbits is not None and changes.keys() & {"orbits", "orbits.files", "orbits.model"}:
        raise InputError("orbits: are given twice, as a file and as a setting; give them once")
    held = contents_of(path)
    if (content := changes.get("measurements.content", held[0])) not in ("xyz", "etas"):
        raise InputError(f"measurements.content: must be {' or '.join(map(repr, held))} for {path}")
    with open_tdi(path, str(content)) as file:
        stated, step = _stated_by(file), file.step
        if "start" in changes and "start" in stated and not (names_orbits or orbits):
            if Scenario().replace({"start": changes["start"]}).start != stated["start"]:
                raise InputError(f"start: {path} states {stated['start']!r} s on its own orbits")
        elif names_orbits or orbits:
            stated = {key: value for key, value in stated.items() if not key.startswith(("orbits", "start"))}
        if orbits is not None:
            stated["orbits.files"] = [str(orbits)]
            # Its light travel times will show whether the clocks are the same.
            if "start" not in changes and file.is_mojito and file.some_delays(1):
                stated["start"] = start_on(str(orbits), file.t0, path)
    stated |= changes
    _require_stated(path, stated)
    share = _INTERPOLATED if content == "etas" else PASSBAND
    ours = {
        "measurements.file": path,
        "measurements.content": content,
        "measurements.band": 0.0 if step * TELEMETRY_RATE == 1 else share / step,
        "dynamics.solver": "none",
        "noise.sources": [name for name in Scenario().noise.sources if name != "laser"],
        "output.keep": ["orbits", "frames", "tdi", "spectra"],
        "output.diagnostics": [],
    }
    scenario = Scenario().replace(ours | stated)
    if scenario.orbits.files == [scenario.measurements.file] and "duration" not in changes:
        scenario = _within_own_orbits(scenario, step)
    tdi.layout(scenario)  # a refusal comes before any warning
    summary = summary_of(scenario.measurements.file, str(content))
    if "spectra.segment" not in changes:
        scenario = scenario.replace({"spectra.segment": _segment(scenario, summary.stretches, step)})
    name = "the dataset" if path.endswith(SAVED_DATASET) else path
    _warn_of_defaults(name, scenario, stated, step)
    if summary.zeros > 1:
        LOG.warning(
            f"{name}: {summary.zeros} samples are 0 in every series, and count as data. "
            "If they are gaps, make them NaN, or list them in gaps."
        )
    return scenario


def warn_if_off_model(run: Run) -> None:
    """Warn if the spectrum of X, Y and Z is far from its model, as it is when something is stated wrongly."""
    if "spectra" not in run or run.seeds or run.sweep:
        return
    spectra = run["spectra"].sel(channel=list("XYZ"))
    frequency, model = spectra["frequency"].values, spectra["model_psd"] + spectra.get("waves_psd", 0)
    top = min(run.scenario.measurements.band or np.inf, frequency[-1])
    edges = top / 2.0 ** np.arange(9, -1, -1)
    with np.errstate(divide="ignore", invalid="ignore"):  # logarithms, so that lines and nulls count little
        logarithms = np.log(spectra["psd"].values / model.values).mean(axis=1)
    ratios = np.exp(band_means(frequency, logarithms, edges))
    wide = np.diff(edges) * np.sqrt(float(spectra["averages"])) > 5 * float(spectra["resolution"])
    if len(far := np.flatnonzero(wide & ((ratios > _FAR) | (ratios < 1 / _FAR)))):
        LOG.warning(
            f"The spectrum is {ratios[far].min():.2g} to {ratios[far].max():.2g} times its model in octaves "
            f"between {edges[far[0]]:.2g} and {edges[far[-1] + 1]:.2g} Hz, so the raw series will not "
            "whiten. Unless signals or glitches explain that, check tdi.generation, measurements.unit, the "
            "orbits, measurements.band and the levels in noise."
        )
