"""Finding and fitting the impulses in one block of one spacecraft's telemetry, the loudest first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, special

from dragfree.constellation import TELEMETRY_RATE
from dragfree.ground.impacts.balance import SENSORS, WINDOW, Balance

#: In place of an index into SENSORS, where every set of them is out of range.
BLIND = len(SENSORS)
#: A peak below this share of an impact that it overlaps is taken for that impact's misfit (assumed).
MISFIT = 2e-3
_OVERLAP = 50.0  # s, within which two impacts are fitted together
_RESOLUTION = 0.3  # s, within which they count as one
_SEED = 0.8  # the least share of an impact's significance that shows at the nearest sample
_HALF = WINDOW // 2
_CALM = np.arange(-20 * TELEMETRY_RATE, 20 * TELEMETRY_RATE + 1)  # lags at which a peak must leave noise
_RIVALS = np.arange(-5 * TELEMETRY_RATE, 5 * TELEMETRY_RATE + 1)  # lags at which noise may have moved it
_MOST_TOGETHER, _MOST_STEPS, _MOST_PASSES = 12, 20, 4


@dataclass(eq=False)
class Impulse:
    """A pulse centred ``time`` seconds into the block. Its wrench is (momentum, angular momentum)."""

    time: float
    sensors: int
    wrench: np.ndarray = field(default_factory=lambda: np.zeros(6))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    time_error: float = 0.0
    significance: float = 0.0


def _design(amplitudes: np.ndarray) -> np.ndarray:
    """Return the map from changes in (amplitudes, times) to those of (pulses, rates), by combination."""
    count = len(amplitudes)
    pulse, combination = np.indices(amplitudes.shape)
    design = np.zeros((6, 2 * count, 7 * count))
    design[combination, pulse, 6 * pulse + combination] = 1.0
    design[combination, count + pulse, 6 * count + pulse] = amplitudes
    return design


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Return an inverse that is finite even when two pulses coincide."""
    return np.linalg.inv(matrix + np.diag(1e-12 * np.abs(np.diag(matrix)) + 1e-300))


def _level(outputs: np.ndarray) -> np.ndarray:
    """Return each row's standard deviation, unmoved by a few large samples."""
    return np.median(np.abs(outputs), axis=1) / special.ndtri(0.75)


def fit_pulses(
    balance: Balance, window: np.ndarray, excess: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit pulses by Gauss-Newton to a WINDOW of outputs, whose noise is ``excess`` times the nominal.

    Returns the centres, the (pulse, combination) amplitudes, and the covariance of (amplitudes, centres).
    """
    spectrum, count = fft.rfft(window), len(centres)
    weights = balance.response.sum(axis=1) / balance.density.sum(axis=1) / excess**2
    stride = max(0.5 / TELEMETRY_RATE, balance.pulse / 4)
    for _ in range(_MOST_STEPS):
        pulses = balance.pulses(centres)
        seen, gram = balance.projections(pulses, spectrum)
        own = gram[:, :count, :count] * (1 + 1e-12 * np.eye(count))
        amplitudes = np.linalg.solve(own, seen[:, :count, None])
        residual = seen[..., None] - gram[:, :, :count] @ amplitudes
        design = _design(amplitudes[..., 0].T)
        weighted = design.swapaxes(1, 2) * weights[:, None, None]
        estimator = _inverse(np.sum(weighted @ gram @ design, axis=0)) @ weighted
        step = np.sum(estimator @ residual, axis=0)[6 * count :, 0]
        noise = balance.projection_covariance(pulses) * excess[:, None, None] ** 2
        covariance = np.sum(estimator @ noise @ estimator.swapaxes(1, 2), axis=0)
        if (step**2 < 1e-2 * np.diag(covariance)[6 * count :] + 1e-14).all():
            break
        centres = centres + np.clip(step, -stride, stride)
    return centres, amplitudes[..., 0].T, covariance


class Search:
    """A search in the ``outputs`` of some sets of sensors, of which ``sensors`` picks one for each sample.

    ``mismatch`` is the share of an impact that a wrong calibration may leave around it.
    """

    def __init__(
        self,
        balances: Mapping[int, Balance],
        outputs: Mapping[int, np.ndarray],
        sensors: np.ndarray,
        mismatch: float = 0.0,
    ) -> None:
        self.balances, self._misfit = balances, MISFIT + mismatch
        #: The outputs less the impulses found, with room for a window at each end.
        self._residual = {key: np.pad(output, ((0, 0), (_HALF, _HALF))) for key, output in outputs.items()}
        self._excess = {key: np.ones(6) for key in balances}
        self._sensors, self._open = sensors, sensors != BLIND
        self.found: list[Impulse] = []

    def _measure_noise(self) -> bool:
        """Take the measured noise where it is clearly above the nominal; say if it has fallen."""
        fallen = False
        for key, balance in self.balances.items():
            samples = _HALF + np.flatnonzero(self._sensors == key)[::TELEMETRY_RATE]
            if len(samples):
                excess = _level(self._residual[key][:, samples]) / balance.sigma
                excess[excess < 1 + 12 / np.sqrt(len(samples))] = 1.0  # four times the median's own error
                fallen |= bool((excess < 0.9 * self._excess[key]).any())
                self._excess[key] = excess
        return fallen

    def _power_of(self, key: int, start: int, stop: int) -> np.ndarray:
        weights = (self.balances[key].sigma * self._excess[key]) ** -2.0
        return weights @ self._residual[key][:, _HALF + start : _HALF + stop] ** 2

    def _power(self, start: int, stop: int) -> np.ndarray:
        """Return the squared significance of an impulse at each sample that is still to be tried."""
        chosen = np.where(self._open[start:stop], self._sensors[start:stop], BLIND)
        return np.sum([self._power_of(key, start, stop) * (chosen == key) for key in self.balances], axis=0)

    def _add(self, impulses: list[Impulse], sample: int, sign: float) -> None:
        if impulses:
            centres = np.array([i.time for i in impulses]) - (sample - _HALF) / TELEMETRY_RATE
            wrenches = sign * np.array([i.wrench for i in impulses])
            for key, balance in self.balances.items():
                self._residual[key][:, sample : sample + WINDOW] += balance.output(
                    centres, wrenches @ balance.from_wrench.T
                )

    def _sample_of(self, impulse: Impulse) -> int:
        return int(min(max(impulse.time * TELEMETRY_RATE, 0), len(self._sensors)))

    def _near(self, time: float) -> list[Impulse]:
        near = [impulse for impulse in self.found if abs(impulse.time - time) < _OVERLAP]
        return sorted(near, key=lambda impulse: abs(impulse.time - time))

    def _fit(self, first: Impulse) -> None:
        """Fit an impulse together with its neighbours, and subtract them again."""
        key, sample = first.sensors, self._sample_of(first)
        group = [impulse for impulse in self._near(first.time) if impulse.sensors == key][:_MOST_TOGETHER]
        balance, origin = self.balances[key], (sample - _HALF) / TELEMETRY_RATE
        self._add([impulse for impulse in group if impulse.significance], sample, 1.0)
        centres, amplitudes, covariance = fit_pulses(
            balance,
            self._residual[key][:, sample : sample + WINDOW],
            self._excess[key],
            np.array([impulse.time - origin for impulse in group]),
        )
        for i, (impulse, amplitude) in enumerate(zip(group, amplitudes)):
            own, place = covariance[6 * i : 6 * i + 6, 6 * i : 6 * i + 6], 6 * len(group) + i
            impulse.time, impulse.time_error = origin + centres[i], np.sqrt(abs(covariance[place, place]))
            impulse.wrench = balance.to_wrench @ amplitude
            impulse.covariance = balance.to_wrench @ own @ balance.to_wrench.T
            impulse.significance = np.sqrt(abs(amplitude @ _inverse(own) @ amplitude))
        self._add(group, sample, -1.0)

    def _is_echo(self, sample: int, power: float) -> bool:
        """Return whether a peak belongs to a fitted impact, or to one where the sensors were blind."""
        time, key = sample / TELEMETRY_RATE, int(self._sensors[sample])
        reach = SENSORS[key].reach
        start, stop = max(sample - reach, 0), min(sample + reach, len(self._sensors))
        blind = self._sensors[start:stop] == BLIND
        if blind.any() and self._power_of(key, start, stop)[blind].max() > power:
            return True
        return any(
            abs(other.time - time) < _RESOLUTION or power < (self._misfit * other.significance) ** 2
            for other in self._near(time)
        )

    def _is_sharp(self, sample: int, least: float) -> bool:
        """Return whether a peak stands out from its surroundings as a pulse does, unlike a lasting force."""
        key = int(self._sensors[sample])
        balance, around = self.balances[key], self._residual[key][:, _HALF + sample + _CALM]
        peak, usual = around[:, len(_CALM) // 2], balance.sigma * self._excess[key]
        local = _level(around - peak[:, None] * balance.shape[:, _CALM])
        return bool((local < 3 * usual).all() or np.sum((peak / np.maximum(local, usual)) ** 2) > least**2)

    def _widen_time_error(self, impulse: Impulse) -> None:
        """Add the spread over the likelihood's other peaks, which a weak impact along z has."""
        key, sample = impulse.sensors, self._sample_of(impulse)
        balance = self.balances[key]
        pulse = balance.pulses(np.array([impulse.time - (sample - _HALF) / TELEMETRY_RATE]))[:1]
        own = TELEMETRY_RATE * balance.response * pulse * (balance.from_wrench @ impulse.wrench)[:, None]
        spectrum = fft.rfft(self._residual[key][:, sample : sample + WINDOW]) + own
        variance = balance.projection_covariance(pulse)[:, 0, 0] * self._excess[key] ** 2
        power = (1 / variance) @ fft.irfft(spectrum * pulse.conj())[:, _RIVALS] ** 2
        spread = special.softmax(power / 2) @ (_RIVALS / TELEMETRY_RATE) ** 2
        impulse.time_error = max(impulse.time_error, np.sqrt(spread))

    def _pursue(self, threshold: float) -> None:
        size = len(self._sensors)
        power = self._power(0, size)
        while power[sample := int(np.argmax(power))] > (_SEED * threshold) ** 2:
            self._open[max(sample - 1, 0) : sample + 2] = False
            if self._is_echo(sample, power[sample]) or not self._is_sharp(sample, _SEED * threshold):
                power[max(sample - 1, 0) : sample + 2] = 0.0
                continue
            self.found.append(new := Impulse(sample / TELEMETRY_RATE, int(self._sensors[sample])))
            self._fit(new)
            if others := [other for other in self._near(new.time) if other.sensors != new.sensors]:
                for impulse in 2 * [*others, new]:  # they cannot be fitted together, so they take turns
                    self._fit(impulse)
            self._drop_below(threshold)
            start, stop = max(sample - _HALF, 0), min(sample + _HALF, size)
            power[start:stop] = self._power(start, stop)

    def _drop_below(self, threshold: float) -> None:
        while (
            self.found and (weakest := min(self.found, key=lambda i: i.significance)).significance < threshold
        ):
            self.found.remove(weakest)
            self._add([weakest], self._sample_of(weakest), 1.0)
            for neighbour in self._near(weakest.time)[:1]:
                self._fit(neighbour)

    def refit(self, impulses: list[Impulse]) -> list[Impulse]:
        """Return what these outputs make of the impulses that another search has found."""
        self.found = [replace(impulse) for impulse in impulses]
        for impulse in self.found:
            self._add([impulse], self._sample_of(impulse), -1.0)
        self._measure_noise()
        for impulse in self.found:
            self._fit(impulse)
        return self.found

    def run(self, threshold: float) -> list[Impulse]:
        """Return the impulses of at least this significance, in order of time."""
        self._measure_noise()
        for _ in range(_MOST_PASSES):
            self._pursue(threshold)
            # Loud impacts raise the measured noise until they are subtracted.
            fallen = bool(self.found) and self._measure_noise()
            for impulse in self.found:
                if fallen or len(self._near(impulse.time)) > 1:
                    self._fit(impulse)
            self._drop_below(threshold)
            if not fallen:
                break
        for impulse in self.found:
            self._widen_time_error(impulse)
        return sorted(self.found, key=lambda impulse: impulse.time)
