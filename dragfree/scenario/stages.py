"""Settings of how the stages are computed and stored."""

from typing import Literal, get_args

from dragfree.constellation import TELEMETRY_RATE
from dragfree.scenario.combinations import Named, Paths
from dragfree.scenario.conditions import CHAIN, FLIGHT, given, lists, one_of
from dragfree.scenario.fields import Section, Whole, setting
from dragfree.scenario.restarts import REACHED, Interval
from dragfree.scenario.roles import Role, StageName

Diagnostic = Literal["states", "readings", "commands", "thrusters"]
_DELAYS = (
    given("ranging.bias") | given("electronics.isi") | given("electronics.tmi") | given("electronics.rfi")
)


class Dynamics(Section):
    """How the closed loop is integrated."""

    role, stage = Role.INSTRUMENT, "dynamics"

    solver: Literal["rk4", "linear", "euler", "rkf45", "none"] = setting(
        "rk4", "or 'linear', 'euler', 'rkf45'; 'none' for no jitter at all"
    )
    rate: Whole = setting(16, "Hz, a multiple of 4", ge=4, le=1000, multiple_of=TELEMETRY_RATE)
    limits: bool = setting(True, "sensor ranges, actuator saturation and the cage", needs=FLIGHT)
    hold: Literal["zero", "first"] = setting(
        "zero", "order of the hold on forces within a step", needs=FLIGHT
    )
    warmup: float = setting(5000.0, "s flown before time 0", ge=400, le=1e6)
    restart_every: Interval = setting(
        "auto",
        "s between the times at which the flight starts afresh from a warm-up; 0 for one unbroken flight",
        needs=REACHED,
    )
    moving_centre_of_mass: bool = setting(
        False,
        "as the MOSAs turn (Heisenberg 2023, Appendix B.1)",
        needs=FLIGHT & one_of("dynamics.changing_inertia", False),
    )
    changing_inertia: bool = setting(
        False, "as they turn (Appendix B.2); it moves the centre of mass too", needs=FLIGHT
    )
    earth_tide: bool = setting(
        False, "on test masses and spacecraft, for orbits that circle the Earth", stage="frames"
    )


class Tdi(Section):
    """Time-delay interferometry."""

    role, stage = Role.PROCESSING, "tdi"

    generation: Whole = setting(2, "1 or 2", ge=1, le=2)
    use_tmi: bool = setting(True, "false leaves spacecraft jitter in")
    engine: Literal["compiled", "pytdi"] = setting("compiled", "or 'pytdi', the slower reference")
    clock_correction: bool = setting(True, "false leaves clock noise in", needs=CHAIN)
    calibrated: bool = setting(
        True, "the ground knows ranging.bias and the delays in electronics", needs=CHAIN & _DELAYS
    )
    combinations: Named = setting([], "more channels: any of 'alpha', 'beta', 'gamma', 'zeta' and 'eta'")
    paths: Paths = setting({}, "and by pytdi's light paths, as { X1 = '12131 -12131' }", max_length=32)


class Spectra(Section):
    """Welch's method, with a Kaiser window of beta 30."""

    role, stage = Role.PROCESSING, "spectra"

    segment: float = setting(0.0, "s; 0 takes a quarter of the run, from 1e3 to 2e5 s", ge=0, le=1e7)


class Output(Section):
    """Which files stay, and how much they hold."""

    role, stage = Role.OUTPUT, "none"

    diagnostics: list[Diagnostic] = setting(
        ["states", "readings", "commands"],
        "in dynamics.nc; 'thrusters' adds each thrust, and [] gives the smallest file",
        stage="dynamics",
    )
    keep: list[StageName] = setting(list(get_args(StageName)), "the stages whose files stay", min_length=1)
    rate: float = setting(
        4.0,
        "Hz, of tdi.nc: 4 over a whole number",
        ge=0.01,
        le=TELEMETRY_RATE,
        needs=lists("output.keep", "tdi") | lists("output.keep", "spectra"),
        stage="tdi",
    )

    @property
    def decimation(self) -> int:
        """Return the samples of telemetry to one of tdi.nc."""
        return round(TELEMETRY_RATE / self.rate)


class Execution(Section):
    """How the work is divided."""

    role, stage = Role.OUTPUT, "none"

    chunk: float = setting(20000.0, "s; changes no result, except TDI by rounding with the chain on", ge=10)
