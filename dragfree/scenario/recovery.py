"""Settings of the recovery from strong impacts."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator

from dragfree.scenario.conditions import FLIGHT, LIMITS, STRATEGY, one_of
from dragfree.scenario.fields import Section, Triple, setting
from dragfree.scenario.roles import Role

#: Hz; the published rates of the detector and most controllers, and of the thrusters' PID (Novara 2023).
FAST_RATE, SLOW_RATE = 100, 10
#: Hz; the slowest dynamics.rate at which the recovery laws are known to work.
SLOWEST_RATE = 16


def _strategy(value: object) -> object:
    """Accept a strategy's number as text or as a float, but do not take true for 1."""
    if isinstance(value, bool):
        return str(value).lower()
    return int(value) if isinstance(value, str | float) and value in ("1", "2", "3", 1, 2, 3) else value


_Name = Literal[1, 2, 3, "fast"]
STRATEGIES: tuple[_Name, ...] = get_args(_Name)
Strategy = Annotated[_Name, BeforeValidator(_strategy)]
_PUBLISHED = FLIGHT & one_of("recovery.strategy", 1, 2, 3)


class Tuning(Section):
    """Thresholds, gains and times of the recovery."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = STRATEGY

    gains: Literal["novara", "virdis"] = setting(
        "novara",
        "of strategy 2: Novara 2023, or 'virdis' (2021)",
        needs=FLIGHT & one_of("recovery.strategy", 2),
    )
    trigger_rate: float = setting(3.36e-6, "rad/s that starts a recovery (Novara 2023)", gt=0, le=1)
    trigger_position: float = setting(5.45e-6, "m of a test mass that starts one (Novara 2023)", gt=0, le=1)
    end_angle: float = setting(2.1e-6, "rad, in the test that ends it (Novara 2023)", gt=0, le=1)
    end_rate: float = setting(2e-6, "rad/s, in that test (Novara 2023)", gt=0, le=1)
    end_position: float = setting(3.56e-6, "m, in that test (Novara 2023)", gt=0, le=1)
    dwell: float = setting(10.0, "s for which that test must hold (assumed)", ge=0, le=1e4)
    capture: float = setting(60.0, "s to calm test masses that were pushed (assumed)", ge=0, le=1e4)
    handover: float = setting(30.0, "s to settle on the science sensors (assumed)", ge=0, le=1e4)
    time_limit: float = setting(3600.0, "s after which a recovery has failed (assumed)", ge=1, le=1e6)
    torque_share: float = setting(
        0.75, "of the thrust that strategies 1-3 give torque first (calibrated)", gt=0, le=1, needs=_PUBLISHED
    )
    observer_k1: float = setting(
        4.5e-4, "sqrt(rad)/s, super-twisting observer (calibrated)", gt=0, le=1, needs=_PUBLISHED
    )
    observer_k2: float = setting(
        1e-7, "rad/s^2, super-twisting observer (calibrated)", gt=0, le=1, needs=_PUBLISHED
    )
    hinf_crossover: float = setting(
        0.05,
        "Hz, of strategy 3's target loop (assumed)",
        ge=1e-3,
        le=0.5,
        needs=FLIGHT & one_of("recovery.strategy", 3),
    )
    pid_filter: float = setting(
        18.0,
        "1/s, N of the PIDs' derivative filters (Virdis 2021)",
        ge=0.1,
        le=18,
        needs=_PUBLISHED,
        unit="1/s",
    )
    star_tracker_rate: float = setting(100.0, "Hz, of the star tracker's samples (assumed)", ge=0.1, le=1e4)
    guidance_error: Triple = setting([0.0, 0.0, 0.0], "rad/s by which the recovery guidance turns too fast")


class Recovery(Tuning):
    """Recovery after strong impacts."""

    strategy: Annotated[Literal["none", 1, 2, 3, "fast"], BeforeValidator(_strategy)] = setting(
        "none", "or 1, 2, 3 (Novara 2023), 'fast'", needs=FLIGHT
    )
    guidance: Literal["exact", "propagated"] = setting(
        "exact", "or 'propagated' on board, which drifts (Virdis 2021, Eqs. 2-5)"
    )
    reacquisition: float = setting(
        14400.0,
        "s of scanning for a link that is lost with no strategy (assumed)",
        ge=0,
        le=1e7,
        needs=LIMITS & one_of("recovery.strategy", "none"),
    )
