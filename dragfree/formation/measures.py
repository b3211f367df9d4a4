"""What a flight costs in firings and time. Series are (step, axis), or (step,) for science mode."""

import math

import numpy as np

THRUST_WINDOW = 600.0  # s over which thrust is summed to judge whether it is normal (assumed)


def firings(thrust: np.ndarray) -> np.ndarray:
    """Return the number of unbroken runs of thrust of one sign, about each axis."""
    sign = np.sign(thrust)
    return np.sum((sign != 0) & (np.diff(sign, axis=0, prepend=0) != 0), axis=0)


def recovery_time(outside: np.ndarray, impact_time: float, rate: int) -> float:
    """Return the time from the impact to the last step out of science mode, in s; NaN if it ends outside."""
    return (
        math.nan
        if outside[-1]
        else float(np.max(np.flatnonzero(outside) / rate, initial=impact_time) - impact_time)
    )


def thrust_recovery_time(
    thrust: np.ndarray, quiet_thrust: np.ndarray, impact_time: float, rate: int
) -> float:
    """Return the time from the impact to the first window with no more thrust than when undisturbed."""
    window, first = round(THRUST_WINDOW * rate), math.ceil(impact_time * rate)

    def sums(series: np.ndarray) -> np.ndarray:
        total = np.cumsum(np.abs(series), axis=0, dtype=float)
        total = np.vstack([np.zeros(3), total])
        return total[window:] - total[:-window]

    normal = np.all(sums(thrust)[first:] <= sums(quiet_thrust).max(axis=0, initial=0.0), axis=1)
    return float(np.argmax(normal) / rate) if normal.any() else math.nan
