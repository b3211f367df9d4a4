"""Gaussian TDI drawn from the closed loop's covariance, with no flight."""

import math
from functools import cache, lru_cache

import numpy as np
import xarray as xr

from dragfree.budget.changing import even_interval
from dragfree.budget.model import TdiBudget, smooth_over
from dragfree.budget.sampling import sampled_matrix
from dragfree.budget.waves import longest_interval, wave_covariance
from dragfree.errors import InputError
from dragfree.numerics.correlated import SHORTEST_FRAME, Bands, CorrelatedNoise, square_root
from dragfree.scenario.model import Scenario
from dragfree.signatures.noise import accept, geometry_at, with_rounding
from dragfree.stages import tdi
from dragfree.stages.layout import pieces
from dragfree.stages.memory import Memory, compute_stages
from dragfree.stages.model_key import model_key
from dragfree.stages.output_rate import output_clock
from dragfree.stages.spectra import geometry
from dragfree.stages.validity import clear_of_gaps
from dragfree.tdi.combinations import AET_FROM_XYZ, extra_channels
from dragfree.tdi.decimation import PASSBAND, decimation_gain

_LONGEST_SPACING = 172800.0  # s between two covariances
#: Between two covariances, a null of TDI moves by at most this many Hz, and the arms stray from straight
#: lines by at most this share of their length.
_NULL_DRIFT, _CURVATURE = 1e-4, 1e-5
_HIGHEST_NULL = 1.0  # Hz; higher up, aliases fill the nulls
_LONGEST_FRAME = 1e5  # s
_LARGEST = 4e9  # bytes
_LEFT_OUT = (
    "impacts, glitches, guidance, disturbances, lost links, and waves other than a foreground and a "
    "background; all that is not linear and Gaussian, such as saturation; aliases above 1.1 Hz; and the "
    "changes of the closed loop over the run, of which it has the mean"
)


def _spacing(delays: np.ndarray, step: float, top: float, longest: float) -> float:
    """Return the time between covariances in s, for light travel times as (time, link), ``step`` apart."""
    lag, relative = max(int(longest / step), 1), delays / delays.mean()
    while lag > 1:
        chords, half = relative[lag:] - relative[:-lag], lag // 2
        bends = relative[half : half + len(chords)] - relative[:-lag] - chords * half / lag
        if top * np.abs(chords).max(initial=0) < _NULL_DRIFT and np.abs(bends).max(initial=0) < _CURVATURE:
            break
        lag = int(0.8 * lag)
    return longest if lag >= int(longest / step) else lag * step


class _Model:
    """The covariance of a scenario's TDI against time. A, E and T come first, since T is so faint."""

    def __init__(self, scenario: Scenario, waves: bool) -> None:
        self._scenario, self._waves = scenario, waves
        self._channels = ("A", "E", "T", *extra_channels(scenario.tdi).values())
        stages, clock = compute_stages(scenario, "frames"), output_clock(scenario)
        self.orbits, rate = stages["orbits"], 1 / clock.step
        longest = min(_LONGEST_SPACING, scenario.duration, longest_interval(scenario) if waves else math.inf)
        longest = min(longest, even_interval(scenario))
        top = min(PASSBAND * rate, _HIGHEST_NULL)
        spacing = _spacing(self.orbits.read("light_travel_time"), self.orbits.clock.step, top, longest)
        #: The samples between two covariances. The last is at the run's end.
        self.spacing = math.ceil(clock.size / math.ceil(scenario.duration / spacing))
        length = max(1 << int(min(_LONGEST_FRAME, 2 * spacing) * rate).bit_length() - 1, SHORTEST_FRAME)
        self.bands = Bands(rate, length, rate / 2)
        own = self.bands.frequency
        # What the decimation folds down comes after the series' own frequencies.
        self._folded = (own > PASSBAND * rate) & (scenario.output.decimation > 1)
        self._frequency, self._resolution = np.append(own, rate - own[self._folded]), 2 * rate / length
        self._power = decimation_gain(self._frequency / rate, scenario.output.decimation) ** 2
        delays, conditions = geometry(stages)
        conditions = conditions._replace(resolution=self._resolution)
        self._mean = TdiBudget(scenario, delays, conditions, self._frequency, self._channels)
        self.root = cache(self._root_at)

    def _covariance(self, time: float) -> np.ndarray:
        """Return the mean of conj(a) b ahead of the decimation, as (frequency, a, b)."""
        scenario, f = self._scenario, self._frequency
        _, delays, conditions = geometry_at(scenario, time)
        conditions = conditions._replace(resolution=self._resolution)
        budget = TdiBudget(scenario, delays, conditions, f, self._channels, loops_of=self._mean)
        noise = sampled_matrix(budget.covariance, f, smooth_over(scenario, delays), budget.tabulated)
        if not np.isfinite(noise).all():
            raise InputError(
                "tdi.combinations: an imported run has no model of zeta, or of a locked link's eta"
            )
        noise = with_rounding(scenario, noise)
        return noise + wave_covariance(scenario, f, self._channels, [time]) if self._waves else noise

    def _root_at(self, time: float) -> np.ndarray:
        covariance = self._covariance(min(time, self._scenario.duration)) * self._power[:, None, None]
        own, aliases = np.split(covariance, [len(self._folded)])
        own[self._folded] += aliases.conj()
        return square_root(own).astype(np.complex64)


@lru_cache(maxsize=1)
def _place_for(key: tuple[bytes, bool]) -> list[_Model]:
    """Return a place for one model, which is kept for the next seed."""
    return []


def draw_noise(scenario: Scenario, *, waves: bool = False) -> xr.Dataset:
    """Return Gaussian TDI that is drawn from the closed loop's covariance, with no flight.

    The covariance is that of ``noise_covariance``, and follows the arms, the trends and the drifts. The
    series have the statistics of a flown run with no events, but are another realisation than that of the
    same seed. The last model is kept, so a loop over ``scenario.replace({"seed": n})`` pays for it once. See
    docs/do/waves.md.

    Args:
        scenario: A ``Scenario``. Its ``seed`` chooses the noise and the unplanned gaps.
        waves: Whether to add the scenario's foreground and background to the covariance.

    Returns:
        A Dataset with the times, the channels and the validity of tdi.nc. Its attribute ``leaves_out`` lists
        what a flown run has besides.

    Raises:
        InputError: The closed loop is unstable, or the result would take more than 4 GB.
    """
    accept(scenario)
    layout, extra = tdi.layout(scenario), extra_channels(scenario.tdi)
    if layout.bytes > _LARGEST:
        raise InputError(
            f"the draw would take {layout.bytes / 1e9:.3g} GB, and may take {_LARGEST / 1e9:g}; "
            "lower output.rate, or shorten the duration"
        )
    waves = bool(waves) and scenario.gravitational_waves.is_stochastic
    if not (kept := _place_for((model_key(scenario, tuple(extra.values())), waves))):
        kept.append(_Model(scenario, waves))
    model, result = kept[0], Memory(layout)
    noise = CorrelatedNoise((scenario.seed, 0, "drawn tdi"), model.bands, model.root, model.spacing)
    for span in pieces(layout.clock.span, model.bands.length // 2):
        series = noise.draw(*span)
        values = dict(zip(("X", "Y", "Z", "A", "E", "T", *extra), (*AET_FROM_XYZ.T @ series[:3], *series)))
        result.write([(span[0], values)])
    result.write([(0, clear_of_gaps(scenario, {"orbits": model.orbits}, layout.clock.span))])
    left_out = _LEFT_OUT if waves else _LEFT_OUT.replace(" other than a foreground and a background", "")
    return result.dataset().assign_attrs(
        title="Gaussian noise drawn from the covariance, with no flight",
        leaves_out=left_out,
        seed=scenario.seed,
        time_step=layout.clock.step,
    )
