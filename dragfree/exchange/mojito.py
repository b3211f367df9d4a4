"""A run as a Mojito L1 file, in the layout that the package mojito 0.5 reads."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from dragfree.budget.changing import even_interval
from dragfree.budget.conditions import Subtracted
from dragfree.budget.model import TdiBudget
from dragfree.budget.sampling import in_batches
from dragfree.constellation import CENTRAL_FREQUENCY, CHANNELS, MOSAS, SPACECRAFT, TELEMETRY_RATE
from dragfree.errors import LOG, InputError
from dragfree.exchange.exports import Export, clock_at_zero
from dragfree.numerics.interpolation import KNOT_REACH
from dragfree.orbits.clocks import SINCE_2035
from dragfree.orbits.sources import file_clocks
from dragfree.orbits.trajectories import REFERENCE_FRAME
from dragfree.pipeline.results import Store
from dragfree.products import Series, dataset_of
from dragfree.scenario.combinations import ETAS
from dragfree.scenario.model import Scenario
from dragfree.signatures.noise import geometry_at, with_rounding
from dragfree.stages import tdi as tdi_stage
from dragfree.stages.layout import Clock, Inputs, Source, pieces
from dragfree.stages.memory import compute_stage
from dragfree.stages.orbits import delays
from dragfree.stages.validity import channel_valid
from dragfree.tdi.combinations import XYZ
from dragfree.tdi.decimation import PASSBAND
from dragfree.tdi.welch import HIGHEST_FREQUENCY

_PIECE = 1 << 16  # telemetry samples
_SLOPE = 25 * TELEMETRY_RATE  # samples each way, over which a light travel time is differenced
_LOWEST, _FREQUENCIES = 1e-5, 1000  # of the noise estimates; Hz
_EPOCH, _MOST_EPOCHS = 7 * 86400.0, 110  # s between them at most, until there are this many
_NOISE_GROUPS = {"XYZ": slice(3), "AET": slice(3, 6), "eta": slice(6, 12)}  # of CHANNELS, then ETAS
_BYTES_PER_SAMPLE = 8 * 24 + 11

#: A dataset's path, its unit, and its rows from some row on.
_Rows = tuple[str, str, int, np.ndarray]


def _spans(clock: Clock) -> Iterator[tuple[int, int]]:
    return pieces((0, clock.size), math.ceil(_PIECE / (clock.step * TELEMETRY_RATE)))


def _path(name: str) -> str:
    return f"tdis/{name}2" if name in CHANNELS else f"tdis/{name}"


def _flags(group: str, names: Sequence[str], start: int, valid: np.ndarray) -> Iterator[_Rows]:
    """Yield Mojito's flags, which are set where any series of a group is invalid, and ours for each."""
    yield f"tdis/{group}_flags", "1", start, (~valid.all(axis=1)).astype(np.int8)
    for name, own in zip(names, valid.T):
        yield f"{_path(name)}_flags", "1", start, (~own).astype(np.int8)


def _tdis(tdi: Store) -> Iterator[_Rows]:
    etas = [eta for eta in ETAS if eta in tdi.places]
    for span in _spans(tdi.clock):
        for name in (*CHANNELS, *etas):
            yield _path(name), "Hz", span[0], CENTRAL_FREQUENCY * tdi.read(name, span)
        yield from _flags("tdi", XYZ, span[0], channel_valid(tdi, XYZ, span))
        yield from _flags("eta", etas, span[0], channel_valid(tdi, etas or XYZ, span))


def _etas(scenario: Scenario, inputs: Inputs, clock: Clock) -> Iterator[_Rows]:
    """Yield the etas from the beat notes, as the stage tdi would have stored them."""
    asked = scenario.replace({"tdi.combinations": ["eta"], "tdi.paths": {}})
    for span in _spans(clock):
        for start, values in tdi_stage.compute(asked, inputs, span):
            yield from ((_path(n), "Hz", start, CENTRAL_FREQUENCY * values[n]) for n in ETAS if n in values)
            if "channel_valid" in values:
                yield from _flags("eta", ETAS, start, values["channel_valid"][:, len(CHANNELS) :])


def _ltts(orbits: Source, clock: Clock) -> Iterator[_Rows]:
    stride = round(clock.step * TELEMETRY_RATE)
    for start, stop in _spans(clock):
        wide = delays(orbits, TELEMETRY_RATE, (start * stride - _SLOPE, (stop - 1) * stride + 1 + _SLOPE))
        slopes = (
            (wide[:, 2 * _SLOPE :: stride] - wide[:, : -2 * _SLOPE : stride]) * TELEMETRY_RATE / (2 * _SLOPE)
        )
        for link, value, slope in zip(MOSAS, wide[:, _SLOPE:-_SLOPE:stride], slopes):
            yield f"ltts/ltt_{link}", "s", start, value
            yield f"ltts/ltt_derivative_{link}", "1", start, slope


def _orbits(orbits: Source) -> Iterator[_Rows]:
    """Yield the orbits, from before the data until after them, so that a client can interpolate."""
    for span in pieces((-KNOT_REACH, orbits.clock.size + KNOT_REACH), _PIECE):
        for name, unit in (("position", "m"), ("velocity", "m/s")):
            for craft, values in zip(SPACECRAFT, orbits.read(name, span).swapaxes(0, 1)):
                yield f"orbits/sc_{name}_{craft}", unit, span[0] + KNOT_REACH, values


def _noise_estimates(
    scenario: Scenario, epochs: Clock, frequency: np.ndarray, subtracted: Subtracted | None, with_etas: bool
) -> Iterator[_Rows]:
    """Yield the covariances. The etas lack the laser noise, whose rounding would outweigh all the rest."""
    for row in range(epochs.size):
        _, arms, conditions = geometry_at(scenario, row * epochs.step)
        conditions = conditions._replace(subtracted=subtracted)
        budget = TdiBudget(scenario, arms, conditions, frequency, (*CHANNELS, *ETAS), without_laser=ETAS)
        matrix = CENTRAL_FREQUENCY**2 * with_rounding(scenario, in_batches(budget.covariance, frequency))
        for name, block in _NOISE_GROUPS.items():
            if with_etas or name != "eta":
                yield f"noise_estimates/{name}", "Hz^2/Hz", row, matrix[None, :, block, block]


def _write(file: h5py.File, rows: _Rows) -> None:
    path, unit, start, values = rows
    if path not in file:
        size = file[path.partition("/")[0]]["sampling"].attrs["size"]
        file.create_dataset(path, (size, *values.shape[1:]), values.dtype).attrs["units"] = unit
    file[path][start : start + len(values)] = values


def _warn_of_no_etas(run: Export, file: str | Path, series: Series) -> None:
    """Say why a file has no etas."""
    if series == "clean":
        words = "has all but the six etas, since the corrections are made in X, Y and Z alone."
    elif run.scenario.measurements.holds_tdi:
        words = "has all but the six etas. To have them, import etas and add 'eta' to tdi.combinations."
    else:
        words = (
            "has all but the six etas, for want of beatnotes.nc. For a complete file, add 'eta' to "
            "tdi.combinations, which takes little room, or keep the beat notes: "
        ) + run.command_to_keep(["beatnotes"])
    LOG.warning("%s %s", file, words)


def _since_2035(scenario: Scenario, reading: float) -> float:
    """Return time 0 on Mojito's clock, if ``reading`` is on one that the orbits relate to it."""
    readings = {clock.name: clock.reading(scenario.start) for clock in file_clocks(scenario.orbits)}
    related = any(abs(each - reading) < 1e-3 for each in readings.values())
    return readings.get(SINCE_2035, reading) if related else reading


def export_mojito(
    dir: str | Path, file: str | Path, *, t0: float | None = None, blind: bool = False, series: Series = "raw"
) -> None:
    """Write a run as a Mojito L1 file: TDI in Hz with its flags, light times, orbits and noise estimates.

    The six etas come from tdi.nc if ``tdi.combinations`` has "eta", or else from beatnotes.nc. With neither
    they are left out, with a warning. See docs/do/analysis.md for the layout.

    Args:
        dir: The folder of one run that has kept tdi.nc.
        file: The HDF5 file to write.
        t0: The time of the first sample in s; by default since 2035, if the orbits have dates.
        blind: Leave out the seed, the events, the sky and the instrument's secrets. The noise estimates
            then lack what those secrets add.
        series: "raw" for tdi.nc, or "clean" for the result of ``clean``. That has no etas, and the
            noise estimates of the clean series.

    Raises:
        InputError: TDI is missing, stale or of the first generation, or ``file`` exists and is not such an
            export.
    """
    run = Export(dir, "mojito", blind)
    folder, scenario = run.folder, run.scenario
    if scenario.tdi.generation != 2:
        if scenario.measurements.content == "xyz":
            raise InputError(
                f"{folder}: has TDI of the first generation, which Mojito lacks; use --format ldc"
            )
        cure = run.command_with("tdi.generation=2")
        raise InputError(
            f"{folder}: tdi.generation is 1, and a Mojito file holds the second; first use: {cure}"
        )
    tdi, told = run.open(dataset_of(series)), run.told
    lacks_etas = ETAS[0] not in tdi.places
    makes_etas = lacks_etas and series == "raw" and "beatnotes" in run.current
    orbits: Source = run.open("orbits") if "orbits" in run.current else compute_stage("orbits", scenario, {})
    reading = clock_at_zero(folder, told, t0)
    t0 = _since_2035(scenario, reading) if t0 is None else reading
    count = min(math.ceil(scenario.duration / min(_EPOCH, even_interval(told))) + 1, _MOST_EPOCHS)
    epochs = Clock(scenario.duration / (count - 1), count)
    frequency = np.geomspace(_LOWEST, min(HIGHEST_FREQUENCY, PASSBAND / tdi.clock.step), _FREQUENCIES)
    knots = orbits.clock
    samplings = {
        "tdis": (t0, tdi.clock.step, tdi.clock.size),
        "ltts": (t0, tdi.clock.step, tdi.clock.size),
        "orbits": (t0 - KNOT_REACH * knots.step, knots.step, knots.size + 2 * KNOT_REACH),
        "noise_estimates": (t0, epochs.step, epochs.size),
    }
    subtracted = Subtracted.stored(tdi.read) if series == "clean" and not blind else None
    estimates = _noise_estimates(told, epochs, frequency, subtracted, with_etas=series == "raw")
    parts = [estimates, _orbits(orbits), _ltts(orbits, tdi.clock), _tdis(tdi)]
    if makes_etas:
        parts.append(_etas(scenario, {"beatnotes": run.open("beatnotes"), "orbits": orbits}, tdi.clock))
    attrs = run.header(t0, tdi.clock.size, tdi.clock.step)
    size = tdi.clock.size * _BYTES_PER_SAMPLE + count * _FREQUENCIES * 54 * 16 + knots.size * 18 * 8
    with run.writing(file, size) as out:
        out.attrs.update(attrs, pipeline_name="dragfree", lolipops_version="none", series=series)
        out.attrs["laser_frequency"] = CENTRAL_FREQUENCY
        for group, sampling in samplings.items():
            out.create_group(f"{group}/sampling").attrs.update(zip(("t0", "dt", "size"), sampling))
        grid = {"fmin": frequency[0], "fmax": frequency[-1], "size": len(frequency)}
        out.create_group("noise_estimates/log_frequency_sampling").attrs.update(grid)
        out["orbits"].attrs["reference_frame"] = REFERENCE_FRAME
        out["noise_estimates"].attrs["convention"] = "one-sided mean of conj(a) b; eta without laser noise"
        for rows in (rows for part in parts for rows in part):
            _write(out, rows)
            out.check()
    if lacks_etas and not makes_etas:
        _warn_of_no_etas(run, file, series)
