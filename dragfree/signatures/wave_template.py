"""The waves alone in TDI, from the links' response and the combinations, with no flight and no noise.

Each source is sampled only as densely as its own band needs. TDI is formed at that step, and is then
filtered down or interpolated to the clock of tdi.nc.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache, lru_cache, partial

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from dragfree.constellation import CENTRAL_FREQUENCY, CHANNELS, INTERFEROMETERS, MOSAS, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.numerics.interpolation import REACH, delayed
from dragfree.optics.locking import apply_locks, lock_sources
from dragfree.scenario.model import Scenario
from dragfree.signatures.noise import accept, numbers_within
from dragfree.stages.layout import TIME, Piece, Span, telemetry_clock
from dragfree.stages.output_rate import at_output_rate, output_clock
from dragfree.stages.sources import sparse_sources
from dragfree.stages.waves import checked_waves, ideal_span
from dragfree.tdi import decimation
from dragfree.tdi.combinations import (
    AET_FROM_XYZ,
    XYZ,
    Path,
    all_channels,
    combine,
    extra_channels,
    measurements,
)
from dragfree.tdi.engines import Arms, LightPaths
from dragfree.tdi.reach import exact_reach
from dragfree.waves.geometry import geometry_of
from dragfree.waves.source import WaveSource, isi_of_waves

_PER_PERIOD = 4  # samples of the highest frequency, from which TDI's delays follow a wave to 1e-7
_WIDEST = 2048  # samples of telemetry from one sample of a wave to the next
_AT_ONCE = 8192  # samples of a wave
_FINER = 16  # times shorter is the step near the run's ends, where the interpolation would reach too far
_NODES = 16  # on each side of the polynomial that fills in the output's samples, which is right to 2e-6
_FLEXING = 1.2  # no arm grows by more than this factor
_LARGEST = 4e9  # bytes
_exact_reach = lru_cache(256)(exact_reach)


@cache
def _filling(factor: int) -> np.ndarray:
    """Return Lagrange's taps for ``factor`` even places from one sample up to the next, as (node, place)."""
    nodes, places = np.arange(1.0 - _NODES, _NODES + 1), np.arange(factor)[:, None] / factor
    others = (np.delete(nodes, i) for i in range(len(nodes)))
    return np.array([np.prod((places - rest) / (node - rest), axis=1) for node, rest in zip(nodes, others)])


class _Template:
    """The template of one scenario. A ``spacing`` is the samples of telemetry to one sample of a wave."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._geometry = scenario, geometry_of(scenario)
        self._factor, self._size = scenario.output.decimation, telemetry_clock(scenario.duration).size
        self.channels = (*XYZ, *extra_channels(scenario.tdi).values())
        self._usual = self._geometry.knots(0, 1).delays[0]
        self._extremes = float(self._usual.min()) / _FLEXING, float(self._usual.max()) * _FLEXING
        latency = np.array([getattr(scenario.electronics, name) for name in INTERFEROMETERS])
        self._latency = latency * (not scenario.tdi.calibrated)
        # A lock puts the wave onto a laser, and X, Y and Z cancel that if their beat notes are on time.
        locks_act = self._latency.any() or len(self.channels) > len(XYZ)
        self._lock = scenario.lasers.lock if locks_act else "six"

    def _reach(self, spacing: int) -> Span:
        """Return the samples of the waves before and after itself that a sample of TDI draws on."""
        shortest, longest = (arm / spacing for arm in self._extremes)
        before, after = _exact_reach(shortest, longest, self._scenario.tdi.generation, self.channels)
        delays = 4 * bool(lock_sources(self._lock)) + bool(self._latency.any())
        late = TELEMETRY_RATE * (delays * longest + self._latency.max() / spacing)
        return before + delays * REACH + math.ceil(late), after + delays * REACH

    def _arms(self, time: np.ndarray, spacing: int) -> Arms:
        """Return the light travel times, shortened so that ``spacing`` samples of telemetry count as one."""
        step = self._geometry.step
        first, stop = math.floor(time[0] / step) - 1, math.floor(time[-1] / step) + 3
        knots, delays = step * np.arange(first, stop), self._geometry.knots(first, stop).delays.T
        slopes = np.gradient(delays, step, axis=1, edge_order=2)
        rates = np.array([np.interp(time, knots, slope) for slope in slopes])
        nearest = np.rint(time / step).astype(int) - first
        arms = delays[:, nearest] + (time - knots[nearest]) * (slopes[:, nearest] + rates) / 2
        return Arms(arms / spacing, rates, self._usual / spacing)

    def _tdi(self, sources: Collection[WaveSource], spacing: int, span: Span) -> np.ndarray:
        """Return the channels at some samples that are ``spacing`` apart, as (channel, sample)."""
        (before, after), tdi = self._reach(spacing), self._scenario.tdi
        first, stop = span[0] - before, span[1] + after
        time, beats = np.arange(first, stop) * (spacing / TELEMETRY_RATE), np.zeros((3, 6, stop - first))
        if spacing == 1:  # margins that the run lacks only make up the reach of arms longer than its own
            low, high = np.clip(ideal_span(self._scenario), first, stop).tolist()
            beats[0, :, low - first : high - first] = isi_of_waves(sources, low, high).T / CENTRAL_FREQUENCY
        else:
            for source in sources:
                beats[0] += source.links(time).T
        paths = LightPaths(self._arms(time, spacing))

        def delay(values: np.ndarray, path: Path) -> np.ndarray:
            return paths.apply(values, path) if values.any() else values

        apply_locks(self._lock, beats, lambda sent, link: delay(sent, (MOSAS[link],)))
        for series, latency in zip(beats.reshape(18, -1), self._latency.ravel()):
            if latency:
                series[:] = delayed(series, np.full(len(time), latency * TELEMETRY_RATE / spacing))
        measured = measurements(dict(zip(INTERFEROMETERS, beats)), tdi.use_tmi)
        return combine(measured, tdi.generation, delay, self.channels)[:, before : len(time) - after]

    def _at_telemetry_rate(self, sources: Collection[WaveSource], span: Span) -> Iterator[Piece]:
        series = dict(zip(map(str, range(len(self.channels))), self._tdi(sources, 1, span)))
        yield span[0], series | {"valid": np.ones(span[1] - span[0], bool)}

    def _series(self, sources: Collection[WaveSource], spacing: int, span: Span) -> np.ndarray:
        """Return the channels on a span of the output, as (channel, sample)."""
        if spacing == 1:  # as the stage does it, which mirrors the series at the run's ends
            parts = at_output_rate(self._scenario, partial(self._at_telemetry_rate, sources), span)
            return np.hstack([[x for name, x in values.items() if name != "valid"] for _, values in parts])
        if spacing == self._factor:
            return self._tdi(sources, spacing, span)
        if spacing < self._factor:
            down, reach = self._factor // spacing, decimation.REACH
            wide = (span[0] - reach) * down, (span[1] - 1 + reach) * down + 1
            return decimation.decimated([*self._tdi(sources, spacing, wide)], down)
        up = spacing // self._factor
        sparse = self._tdi(sources, spacing, (span[0] // up + 1 - _NODES, (span[1] - 1) // up + 1 + _NODES))
        nodes = sliding_window_view(sparse, 2 * _NODES, axis=1).reshape(-1, 2 * _NODES)
        return (nodes @ _filling(up)).reshape(len(sparse), -1)[:, span[0] % up :][:, : span[1] - span[0]]

    def _spacing(self, frequency: float, widest: int) -> int:
        """Return a spacing that resolves a frequency, and is a divisor or a multiple of the output's."""
        most = max(int(min(TELEMETRY_RATE / (_PER_PERIOD * frequency), widest)), 1)
        if most >= self._factor:
            return self._factor << (most // self._factor).bit_length() - 1
        return next(spacing for spacing in range(most, 0, -1) if self._factor % spacing == 0)

    def _margin(self, spacing: int) -> int:
        """Return how many samples of the output, each way, one of them draws on."""
        filling = _NODES + 1 if spacing > self._factor else 0
        own = math.ceil((max(self._reach(spacing)) + filling) * spacing / self._factor)
        return own + decimation.REACH * (self._factor > 1)

    def add(
        self, sources: Collection[WaveSource], span: Span, out: np.ndarray, widest: int = _WIDEST
    ) -> None:
        """Add some sources to the (channel, sample) array of a span of the output."""
        if span[0] >= span[1]:
            return
        seconds, groups = self._factor / TELEMETRY_RATE, defaultdict(list)
        for source in sources:
            # The band must hold as far as the samples reach, and that is further the narrower it is.
            spacing = self._spacing(1e-9, widest)
            while True:
                margin = self._margin(spacing)
                frequency = source.highest_frequency(
                    (span[0] - margin) * seconds, (span[1] + margin) * seconds
                )
                if not frequency or self._spacing(frequency, spacing) == spacing:
                    break
                spacing = self._spacing(1e-9, max(self._spacing(frequency, spacing), spacing // 4))
            if frequency:
                groups[spacing].append(source)
        for spacing, group in groups.items():
            self._add_alike(group, span, out, spacing, widest)

    def _add_alike(
        self, sources: list[WaveSource], span: Span, out: np.ndarray, spacing: int, widest: int
    ) -> None:
        (start, stop), margin = span, self._margin(spacing)
        if (stop - start) * self._factor > _AT_ONCE * spacing and stop - start > 16 * margin:
            half = (stop - start) // 2  # either half of a merger may need fewer samples
            self.add(sources, (start, start + half), out[:, :half], widest)
            self.add(sources, (start + half, stop), out[:, half:], widest)
            return
        inner = (start, stop) if spacing == 1 else (margin, max(self._size // self._factor - margin, margin))
        first, last = np.clip(inner, start, stop).tolist()
        if first < last:
            out[:, first - start : last - start] += self._series(sources, spacing, (first, last))
        self.add(sources, (start, first), out[:, : first - start], spacing // _FINER)
        self.add(sources, (last, stop), out[:, last - start :], spacing // _FINER)


def wave_template(scenario: Scenario, *, start: float = 0.0, stop: float | None = None) -> xr.Dataset:
    """Return the gravitational waves alone, as they are in tdi.nc, with no simulation.

    All of the scenario's sky is there, also the draw of its foreground and background that its seed gives.
    The orbits are kept between calls, so a likelihood may call this with one sky after another. Gaps are
    not marked: take ``valid`` from the run.

    Args:
        scenario: A ``Scenario``, with the sources in ``gravitational_waves``.
        start: The time in s of the first sample that is wanted.
        stop: The time before which the samples end; by default, the end of the run.

    Returns:
        A Dataset against time with X, Y, Z, A, E and T in fractional frequency, and with the channels of
        ``tdi.combinations`` and ``tdi.paths``.

    Raises:
        InputError: A source is unfit, the times hold no sample, or the result would take more than 4 GB.
    """
    accept(scenario)
    clock, names = output_clock(scenario), [*all_channels(scenario.tdi)]
    ends = {"start": start, "stop": scenario.duration if stop is None else stop}
    first, last = (
        min(math.ceil(numbers_within(name, time, 0, scenario.duration, "s")[0] / clock.step), clock.size)
        for name, time in ends.items()
    )
    if last <= first:
        raise InputError("stop: must lie at least one sample after start")
    if (size := 8 * (len(names) + 1) * (last - first)) > _LARGEST:
        raise InputError(
            f"the template would take {size / 1e9:.3g} GB, and may take {_LARGEST / 1e9:g}; "
            "lower output.rate, or ask for a part with start and stop"
        )
    checked_waves(scenario)
    template = _Template(scenario)
    own = np.zeros((len(template.channels), last - first))
    template.add([*sparse_sources(scenario).values()], (first, last), own)
    generation = scenario.tdi.generation
    titles = {name: f"{name}{generation}" if name in CHANNELS else name for name in names}
    variables = {
        name: (
            "time",
            series,
            {"units": "1", "long_name": f"waves in TDI {titles[name]}, fractional frequency"},
        )
        for name, series in zip(names, (*own[:3], *(AET_FROM_XYZ @ own[:3]), *own[3:]))
    }
    time = ("time", clock.step * np.arange(first, last), TIME.attrs)
    return xr.Dataset(variables, {"time": time}, {"generation": generation, "time_step": clock.step})
