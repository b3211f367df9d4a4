"""Flying up to four dispersed spacecraft side by side, and keeping only their spectra and their peaks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dragfree.budget.channels import summed_outputs
from dragfree.constellation import TELEMETRY_RATE
from dragfree.control.launch import Lane
from dragfree.errors import InputError
from dragfree.numerics.filters import REACH, decimate
from dragfree.numerics.noise import BLOCK
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import LOADS
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.flight import Flight
from dragfree.spacecraft.telemetry import last_step
from dragfree.spacecraft.thrusters import thrust_usage
from dragfree.stages.events import event_variables
from dragfree.stages.flying import environment, lane_of, launch_lanes
from dragfree.stages.layout import Inputs, Layout, telemetry_clock
from dragfree.stages.memory import Memory
from dragfree.stages.thrusters import steady_impulse
from dragfree.tdi.welch import Welch

_ELECTRODES = [f"command_{name}" for name in LOADS[at.ELECTRODES : at.MECHANISM]]
_SENSED = [*at.POSE_NAMES, *at.POINTINGS]
_FLAGS = ["thrusters_saturated", "electrodes_saturated", "unfit1", "unfit2"]
#: The rows of which every step counts. The thrusters' command comes first.
_WATCHED = [*(f"command_{name}" for name in LOADS[: at.ELECTRODES]), *_ELECTRODES, *_SENSED, *_FLAGS]


class Trial(NamedTuple):
    """One spacecraft of one seed."""

    scenario: Scenario  # of the constellation, with its draws written out
    number: int

    @property
    def own(self) -> Scenario:
        return self.scenario.of_spacecraft(self.number)


class Peak(NamedTuple):
    """The greatest share of a range that a flight took, and in what."""

    share: float
    place: str
    #: Whether the end of that range was met, or science mode was left.
    met: bool


class Flown(NamedTuple):
    """What a flight showed of one spacecraft."""

    #: By channel, the estimated PSD of the sum of its outputs, at the telemetry rate.
    psd: dict[str, np.ndarray]
    #: By each of PEAK_CHANNELS.
    peaks: dict[str, Peak]


def _weights(channels: Sequence[str], side: int) -> dict[str, np.ndarray]:
    """Return the weight in each channel of each row of the signals that they need."""
    outputs, weights = summed_outputs(channels)
    rows = dict(zip(outputs, weights.T))
    if (opening := rows.pop("phi_m", None)) is not None:
        rows["mosa1"] = rows.get("mosa1", 0) + side * opening
        rows["mosa2"] = rows.get("mosa2", 0) - side * opening
    return rows


class _Periodograms:
    """Welch's method on steps as they come, so that memory holds only about one segment."""

    def __init__(self, welch: Welch, samples: int, rate: int, width: int) -> None:
        self._welch, self._rate, self._starts = welch, rate, welch.starts([(0, samples)])
        self._steps, self._series = np.zeros((0, width)), [np.zeros((width, 0))]
        self._first = self._done = 0
        self.psd = np.zeros((width, len(welch.frequency)))

    def add(self, steps: np.ndarray) -> None:
        """Take more steps, as (step, channel). The very first is REACH samples before time 0."""
        self._steps = np.vstack([self._steps, steps])
        samples = decimate(self._steps, self._rate)
        self._steps = self._steps[len(samples) * self._rate // TELEMETRY_RATE :]
        self._series.append(samples.T)
        for start in self._starts[self._done :]:
            if self._first + sum(part.shape[1] for part in self._series) < start + self._welch.length:
                return
            series = np.hstack(self._series)[:, start - self._first :]
            self._series, self._first, self._done = [series], start, self._done + 1
            transform = self._welch.transform(series[:, : self._welch.length])
            self.psd += (transform.real**2 + transform.imag**2) / len(self._starts)


def _lane(trial: Trial, inputs: Inputs, first: float, last: float) -> Lane:
    scenario = trial.scenario
    steady_impulse(scenario, trial.number)  # it refuses thrusters that cannot hold sunlight, as a run does
    events = Memory(Layout(event_variables(scenario), telemetry_clock(scenario.duration, 0, 0)))
    around = environment(scenario, {**inputs, "dynamics": events}, trial.number, first, last)
    return lane_of(scenario, inputs, trial.number, around)


def _pieces(flight: Flight, last: int) -> Iterator[int]:
    """Yield the steps to fly at a time. A piece ends where the thrusters' allocation changes."""
    changes = [step for craft in flight.crafts for step, _ in craft.changes]
    while flight.step < last:
        ends = (last, flight.step + BLOCK - flight.step % BLOCK, *changes)
        yield min(end for end in ends if end > flight.step) - flight.step


def _peak(values: np.ndarray, ranges: np.ndarray, places: Sequence[str], met: float) -> Peak:
    with np.errstate(divide="ignore"):
        shares = np.divide(values, ranges, out=np.zeros_like(values), where=values > 0)
    return Peak(max(float(shares.max()), float(met)), places[shares.argmax()], bool(met))


def _peaks(own: Scenario, highest: np.ndarray, thrust: np.ndarray) -> dict[str, Peak]:
    """Return the peaks, from the greatest size of each of _WATCHED and the greatest use of each thruster."""
    mosas = [mosa.hardware for mosa in own.built().mosas]
    _, electrodes, sensed, flags = np.split(highest, np.cumsum([at.ELECTRODES, 12, len(_SENSED)]))
    limits = np.hstack([mosa.electrode_limit for mosa in mosas])
    ranges = np.hstack([*(mosa.grs_range for mosa in mosas), *([mosa.dws_range] * 2 for mosa in mosas)])
    thrusters = [f"thruster {i + 1}" for i in range(len(thrust))]
    return {
        "thruster_authority": _peak(thrust, np.ones_like(thrust), thrusters, flags[0]),
        "electrode_authority": _peak(electrodes, limits, _ELECTRODES, flags[1]),
        "sensor_range": _peak(sensed, ranges, _SENSED, flags[2:].max()),
    }


def _fly(flight: Flight, lanes: Sequence[Lane], channels: Sequence[str], welch: Welch) -> list[Flown | str]:
    samples, rate, count = int(lanes[0].scenario.duration * TELEMETRY_RATE), flight.rate, len(lanes)
    by_lane = [_weights(channels, lane.side) for lane in lanes]
    names = list(dict.fromkeys([*_WATCHED, *by_lane[0]]))
    weights = np.array([[own.get(name, np.zeros(len(channels))) for name in names] for own in by_lane])
    rows = [at.SIGNAL.names.index(name) for name in names]
    spectra = _Periodograms(welch, samples, rate, count * len(channels))
    highest = np.zeros((count, len(rows)))
    thrust = [np.zeros(flight.hardware[lane].thrusters.count) for lane in range(count)]

    flight.fly(-REACH * rate // TELEMETRY_RATE - flight.step)
    for steps in _pieces(flight, last_step(rate, samples)):
        signals = flight.fly(steps, rows)
        highest = np.maximum.reduce([highest, signals.max(axis=1), -signals.min(axis=1)])
        for lane, commands in enumerate(signals[..., : at.ELECTRODES]):
            used = thrust_usage(flight.hardware[lane].thrusters, commands).T.copy().max(axis=1)
            thrust[lane] = np.maximum(thrust[lane], used)
        if channels:
            spectra.add(np.hstack(list(signals @ weights)))
    psds = spectra.psd.reshape(count, len(channels), len(welch.frequency))
    return [
        str(flight.failures[i])
        if i in flight.failures
        else Flown(
            dict(zip(channels, psds[i])), _peaks(lane.scenario, highest[i, : len(_WATCHED)], thrust[i])
        )
        for i, lane in enumerate(lanes)
    ]


def launch_trials(trials: Sequence[Trial], inputs: Inputs) -> tuple[Flight, list[Lane]]:
    """Return a flight at the start of its warm-up, with a trial in each lane."""
    dynamics, samples = trials[0].scenario.dynamics, int(trials[0].scenario.duration * TELEMETRY_RATE)
    step, last = -round(dynamics.warmup * dynamics.rate), last_step(dynamics.rate, samples)
    lanes = [_lane(trial, inputs, step / dynamics.rate, last / dynamics.rate) for trial in trials]
    return launch_lanes(lanes, inputs, step, independent=True), lanes


def fly_trials(
    trials: Sequence[Trial], inputs: Inputs, channels: Sequence[str], welch: Welch
) -> list[Flown | str]:
    """Fly a flight's worth of trials. One that cannot start, or does not last, gives the cause instead."""
    if not trials:
        return []
    try:
        flight, lanes = launch_trials(trials, inputs)
    except InputError as error:
        if len(trials) == 1:
            return [f"spacecraft {trials[0].number}: {error}"]
        return [flown for trial in trials for flown in fly_trials([trial], inputs, channels, welch)]
    return _fly(flight, lanes, channels, welch)
