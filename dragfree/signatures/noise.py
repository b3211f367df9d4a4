"""What signals are measured against: a scenario's noise covariance and its sensitivity."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dragfree.budget.conditions import Conditions
from dragfree.budget.model import TdiBudget
from dragfree.budget.response import strain_psd
from dragfree.budget.sampling import Spectrum, in_batches
from dragfree.budget.waves import mean_times, wave_covariance
from dragfree.constellation import TELEMETRY_RATE
from dragfree.control.linear_loop import as_asked, require_scenario
from dragfree.errors import InputError, blaming, suggest
from dragfree.optics.noise import rounding_asd
from dragfree.orbits.idle import idle_with_files
from dragfree.reading.quantities import in_unit
from dragfree.scenario.combinations import ETAS, SAGNAC
from dragfree.scenario.idle import warn_of_idle
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.stages.frames import side_of
from dragfree.stages.layout import TIME
from dragfree.stages.measured import measured_delays
from dragfree.stages.memory import compute_stages
from dragfree.stages.orbits import STEP
from dragfree.stages.spectra import geometry
from dragfree.tdi.combinations import all_channels

_LOWEST, _HIGHEST = 1e-9, 1.1  # Hz; higher up, the telemetry holds aliases that the budget leaves out
#: In s. At 0.03 mHz this much flexing adds about 1% to the power of the quietest combination of X, Y and Z.
_LEAST_FLEXING = 2e-5
_SLOWEST_WAVE = 1e-6  # Hz; the response takes the constellation to stand still for a period
_GROUPS = {"XYZ": tuple("XYZ"), "AET": tuple("AET"), "eta": ETAS, "sagnac": SAGNAC}


def numbers_within(name: str, values: ArrayLike, low: float, high: float, unit: str) -> np.ndarray:
    """Return an argument as a list of numbers in a unit, and refuse any outside a range."""
    values = in_unit(name, values, unit)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.zeros(0)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not array.size:
        raise InputError(f"{name}: must be a number or a list of them, in {unit}")
    if (outside := ~((array >= low) & (array <= high))).any():
        raise InputError(f"{name}: must be from {low:g} to {high:g} {unit}, not {array[outside][0]:g}")
    return np.atleast_1d(array).astype(float)


def _on_grid(frequency: np.ndarray, lowest: float, model: Spectrum, unknown: np.ndarray) -> np.ndarray:
    """Return the model where it holds, and ``unknown`` at the other frequencies of an FFT's grid."""
    out = np.repeat(unknown[None], len(frequency), axis=0)
    if (modelled := (frequency >= lowest) & (frequency <= _HIGHEST)).any():
        out[modelled] = model(frequency[modelled])
    return out


def with_rounding(scenario: Scenario, covariance: np.ndarray) -> np.ndarray:
    """Add the white floor that cancelling the laser noise leaves, to a stack of covariance matrices."""
    noises = mosa_noises(scenario)
    floor = rounding_asd(*noises) ** 2 if any("laser" in noise.sources for noise in noises) else 0.0
    return covariance + floor * np.eye(covariance.shape[-1])


def accept(scenario: Scenario) -> None:
    """Refuse an argument that is no scenario, and warn of its settings that have no effect."""
    require_scenario(scenario)
    warn_of_idle(scenario, lambda: idle_with_files([scenario]))


def _chosen(scenario: Scenario, channels: str | Sequence[str]) -> dict[str, str]:
    known = {name: name for name in (*SAGNAC, *ETAS)} | all_channels(scenario.tdi)
    entries = [channels] if isinstance(channels, str) else map(str, channels)
    names = [name for entry in entries for name in _GROUPS.get(entry, [entry])]
    for name in names:
        if name not in known:
            raise InputError(f"channels: there is no {name!r:.40}; {suggest(name, [*_GROUPS, *known])}")
    if not 0 < len(set(names)) == len(names):
        raise InputError("channels: must name at least one channel, and each only once")
    return {name: known[name] for name in names}


def geometry_at(scenario: Scenario, time: float) -> tuple[np.ndarray, np.ndarray, Conditions]:
    """Return the positions, the light travel times and the budget's conditions at a time of the run."""
    craft = scenario.spacecraft.model_copy(update={"side": side_of(scenario)})
    moment = scenario.model_copy(
        update={"start": scenario.start + time, "duration": 1e-3, "spacecraft": craft}
    )
    with blaming(f"at time {time:g} s: "):
        stages = compute_stages(moment, "frames")
    orbits, conditions = stages["orbits"], geometry(stages)[1]
    # The rates on both sides of the time tell how fast the beat notes change, which couples ranging noise.
    steps = STEP * np.arange(-1, 2)
    if scenario.measurements.orbits:
        delays = orbits.read("light_travel_time", (-1, 2))
    else:  # the arms come from the file's ranges, which no start moves
        delays = measured_delays(scenario.measurements.file, np.clip(time, 0, scenario.duration) + steps)
    rates, times = np.diff(delays, axis=0) / STEP, time + steps[1:] - STEP / 2
    steady = conditions._replace(
        flexing=np.zeros((1, 6)), delay_rates=rates, times=times, during=(time, time)
    )
    return orbits.read("position")[0], delays[1], steady


def _over_time(scenario: Scenario, time: ArrayLike, at: Callable[[float], xr.DataArray]) -> xr.DataArray:
    times = numbers_within("time", time, -scenario.start, 1e10, "s")
    index = xr.DataArray(times, dims="time", name="time", attrs=TIME.attrs)
    stacked = xr.concat([at(each) for each in times], index)
    return stacked if np.ndim(in_unit("time", time, "s")) else stacked.isel(time=0)


def _frequency_axis(frequency: np.ndarray) -> dict[str, xr.Variable]:
    return {"frequency": xr.Variable("frequency", frequency, {"units": "Hz", "long_name": "frequency"})}


def noise_covariance(
    scenario: Scenario,
    frequency: ArrayLike,
    channels: str | Sequence[str] = "XYZ",
    *,
    time: ArrayLike | None = None,
    waves: bool = False,
    as_built: bool = True,
) -> xr.DataArray:
    """Return the analytic noise of TDI channels and its correlations, with no simulation.

    It is the one-sided mean of conj(channel) times other, for the fractional frequency in tdi.nc. It holds
    every noise that the scenario has on, with what the closed loop adds through the couplings. Its diagonal
    is the ``model_psd`` of spectra.nc. For a decimated run it holds up to 0.4 of ``output.rate``. See
    docs/do/analysis.md for its use and accuracy.

    Args:
        scenario: The instrument and its orbits, as a ``Scenario``.
        frequency: In Hz, a number or a list of them, from 0 to 2, such as ``numpy.fft.rfftfreq`` gives. The
            model holds from 1e-9 to 1.1 Hz. Elsewhere, as at 0 Hz, the diagonal is infinite and the rest is
            zero, so that the inverse gives those bins no weight.
        channels: "XYZ", "AET", "eta", "sagnac", or a list of these and of single channels, such as those of
            ``tdi.paths``. The etas hold all of the laser noise, unless ``noise.sources`` leaves it out.
        time: Seconds after the start, within the run or not, at which the arms, the trends and the drifts
            are taken. A list adds a first dimension. With none, the result is the mean over the run.
        waves: Whether to add the scenario's foreground and background, which follow the time of year.
        as_built: Whether the spacecraft are those as built, with the seed's draws, or else their design.

    Returns:
        A complex DataArray of (frequency, channel, other), in 1/Hz.

    Raises:
        InputError: A channel is unknown, or a frequency or a time is out of range.
    """
    accept(scenario)
    scenario = as_asked(scenario, as_built)
    f = numbers_within("frequency", frequency, 0, TELEMETRY_RATE / 2, "Hz")
    chosen = _chosen(scenario, channels)
    unknown = np.diag(np.full(len(chosen), np.inf, complex))

    def on(delays: np.ndarray, conditions: Conditions, moment: float | None = None) -> xr.DataArray:
        def model(band: np.ndarray) -> np.ndarray:
            fine = conditions._replace(least_flexing=_LEAST_FLEXING)
            budget = TdiBudget(scenario, delays, fine, band, tuple(chosen.values()))
            noise = with_rounding(scenario, in_batches(budget.covariance, band))
            if waves and scenario.gravitational_waves.is_stochastic:
                times = mean_times(scenario) if moment is None else np.array([moment])
                noise += wave_covariance(scenario, band, tuple(chosen.values()), times)
            return noise

        return xr.DataArray(
            _on_grid(f, _LOWEST, model, unknown),
            _frequency_axis(f) | {"channel": list(chosen), "other": list(chosen)},
            ("frequency", "channel", "other"),
            "noise_covariance",
            {"units": "1/Hz", "long_name": "one-sided mean of conj(channel) other, in fractional frequency"},
        )

    if time is None:
        return on(*geometry(compute_stages(scenario, "frames")))
    return _over_time(scenario, time, lambda each: on(*geometry_at(scenario, each)[1:], each))


def sensitivity(
    scenario: Scenario,
    frequency: ArrayLike,
    *,
    time: ArrayLike | None = None,
    waves: bool = False,
    as_built: bool = True,
) -> xr.DataArray:
    """Return the strain PSD of all channels together, averaged over sky and polarisation.

    The convention is that of Robson, Cornish and Liu (2019): the mean squared SNR of a source is 4 times the
    integral of (|h+|^2 + |hx|^2) over this. It makes no allowance for gaps.

    Args:
        scenario: The instrument and its orbits, as a ``Scenario``.
        frequency: In Hz, a number or a list of them, from 0 to 2, such as ``numpy.fft.rfftfreq`` gives. The
            model holds from 1e-6 to 1.1 Hz. Elsewhere, as at 0 Hz, the result is infinite, so that those bins
            add nothing to an SNR.
        time: Seconds after the start, at which the arms, the trends and the drifts are taken; by default the
            middle of the run. A list adds a first dimension.
        waves: Whether to count the scenario's foreground and background as noise. The foreground changes with
            the time of year, so give a list of times for a long run, and average the inverse.
        as_built: Whether the spacecraft are those as built, with the seed's draws, or else their design.

    Returns:
        A DataArray over frequency, in 1/Hz. Its square root is the usual curve.

    Raises:
        InputError: The scenario has no noise, or a frequency or a time is out of range.
    """
    accept(scenario)
    scenario = as_asked(scenario, as_built)
    f = numbers_within("frequency", frequency, 0, TELEMETRY_RATE / 2, "Hz")

    def at(moment: float) -> xr.DataArray:
        attrs = {"units": "1/Hz", "long_name": "strain PSD, averaged over sky and polarisation"}
        arms = (*geometry_at(scenario, moment), moment if waves else None)
        values = _on_grid(f, _SLOWEST_WAVE, lambda band: strain_psd(scenario, band, *arms), np.array(np.inf))
        return xr.DataArray(values, _frequency_axis(f), "frequency", "sensitivity", attrs)

    return _over_time(scenario, scenario.duration / 2 if time is None else time, at)
