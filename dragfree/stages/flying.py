"""The flight of the three spacecraft through a span of samples, from a state or from the start of the run."""

import math
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np

from dragfree.constellation import MOSAS_OF, SPACECRAFT
from dragfree.control.launch import Lane, launch
from dragfree.control.loops import MEMORIES
from dragfree.control.recovery.law import Detector
from dragfree.control.recovery.reference import start_model
from dragfree.control.recovery.supervisor import Supervisor
from dragfree.numerics.vectors import Vector
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import Environment, hermite_cubics, sunlight_wrench
from dragfree.spacecraft.flight import Flight, NoiseSource
from dragfree.spacecraft.hardware import Hardware
from dragfree.spacecraft.motion import STILL, Frame
from dragfree.spacecraft.noise import DrawnAhead, LoopNoise
from dragfree.spacecraft.signals import SIGNAL
from dragfree.spacecraft.telemetry import last_step, record
from dragfree.spacecraft.waveforms import waveforms_of
from dragfree.stages.channels import RECORDED_ROWS, chosen_channels, places_of_channels, split
from dragfree.stages.events import event_loads
from dragfree.stages.layout import Inputs, Leg, Piece, Source, Span, State, pieces
from dragfree.stages.thrusters import changes_of

_STATE_NAMES = (SIGNAL.names, MEMORIES, RECORDED_ROWS, Hardware.dtype, Detector.dtype, Supervisor.dtype)
#: A key of every state, which follows from the name and place of each number in it. A flight that stopped
#: with another kind is flown again.
STATE_KIND = f"layout_{zlib.crc32(str(_STATE_NAMES).encode()):08x}"


def mean_frame(frames: Source, spacecraft: int) -> Frame:
    """Return a spacecraft's target frame, averaged over the run."""
    omega, alpha, opening = (
        frames.read(name)[:, spacecraft - 1].mean(axis=0)
        for name in ("angular_velocity", "angular_acceleration", "opening_angle")
    )
    return Vector(*omega), Vector(*alpha), float(opening - math.pi / 3) / 2


def environment(
    scenario: Scenario, inputs: Inputs, spacecraft: int, first: float, last: float
) -> Environment:
    """Return what acts on a spacecraft between two times."""
    loads = event_loads(scenario, inputs["dynamics"], spacecraft, first, last)
    if scenario.dynamics.solver == "none":
        return Environment(loads=loads)
    scenario = scenario.of_spacecraft(spacecraft)
    frames, step = inputs["frames"], float(inputs["frames"].clock.step)
    start, stop = math.floor(first / step), math.floor(last / step) + 2

    def table(name: str, extra: int = 0) -> np.ndarray:
        return frames.read(name, (start - extra, stop + extra))[:, spacecraft - 1]

    sunlight = sunlight_wrench(scenario.built().spacecraft, table("sun_position", 1)) * (
        "solar" in scenario.noise.sources
    )
    cubics = hermite_cubics(
        step,
        (table("angular_velocity"), table("angular_acceleration")),
        ((table("opening_angle") - math.pi / 3) / 2, table("opening_rate") / 2),
        (sunlight[1:-1], (sunlight[2:] - sunlight[:-2]) / (2 * step)),
    )
    return Environment(cubics, start * step, step, waveforms_of(scenario, spacecraft, first, last), loads)


def lane_of(scenario: Scenario, inputs: Inputs, spacecraft: int, around: Environment) -> Lane:
    frames, light_times = inputs["frames"], inputs["orbits"].read("light_travel_time", (0, 1))[0]
    side, arms = int(frames.read("side")[spacecraft - 1]), light_times[list(MOSAS_OF[spacecraft - 1])]
    centre = mean_frame(frames, spacecraft) if scenario.dynamics.solver == "linear" else STILL
    lane = Lane(scenario.of_spacecraft(spacecraft), around, spacecraft, side, centre, light_times=tuple(arms))
    return lane._replace(changes=changes_of(scenario, spacecraft))


def launch_lanes(
    lanes: Sequence[Lane], inputs: Inputs, step: int, independent: bool = False, origin: int = 0
) -> Flight:
    """Return a flight as ``launch`` does, with any guidance that is propagated on board set to the orbits."""
    flight, scenario = launch(lanes, step, independent, origin), lanes[0].scenario
    if scenario.recovers and scenario.recovery.guidance == "propagated":
        omega, alpha = (
            inputs["frames"].read(f"angular_{name}", (0, 1))[0] for name in ("velocity", "acceleration")
        )
        for supervisor, lane in zip(flight.controller.supervisors, lanes):
            start_model(supervisor.reference, omega[lane.number - 1], alpha[lane.number - 1])
    return flight


def first_step(scenario: Scenario) -> int:
    """Return the step at which the warm-up of time 0 begins."""
    return -round(scenario.dynamics.warmup * scenario.dynamics.rate)


def _environments(scenario: Scenario, inputs: Inputs, steps: Span) -> list[Environment]:
    first, last = (step / scenario.dynamics.rate for step in steps)
    return [environment(scenario, inputs, craft, first, last) for craft in SPACECRAFT]


def _noises(scenario: Scenario, steps: Span, thread: ThreadPoolExecutor | None) -> Sequence[NoiseSource]:
    """Return each spacecraft's noise. The thread begins with the last, and the flight with the first."""
    own = [(scenario.of_spacecraft(craft), craft) for craft in reversed(SPACECRAFT)]
    return [DrawnAhead(LoopNoise(*each), thread, *steps) for each in own][::-1]


def lanes_for(
    scenario: Scenario, inputs: Inputs, steps: Span, thread: ThreadPoolExecutor | None = None
) -> list[Lane]:
    """Return the three spacecraft, with all that acts on them in some steps."""
    each = zip(SPACECRAFT, _noises(scenario, steps, thread), _environments(scenario, inputs, steps))
    return [lane_of(scenario, inputs, n, around)._replace(noise=noise) for n, noise, around in each]


def recorded(
    scenario: Scenario, flight: Flight, span: Span, history: np.ndarray | None = None, threads: bool = False
) -> Leg:
    """Fly on through a span, and return its samples with the state in which it ends."""
    samples, history = record(flight, places_of_channels(chosen_channels(scenario)), span, history, threads)
    ending = {"step": np.asarray(flight.step), "history": history, STATE_KIND: np.zeros(0)}
    return Leg(samples, flight.memory() | ending, flight)


def fly(
    scenario: Scenario,
    inputs: Inputs,
    span: Span,
    state: State | None,
    like: Flight | None = None,
    origin: int = 0,
    threads: bool = True,
) -> Leg:
    """Fly on from ``state``, or from the start of the warm-up.

    ``inputs`` also holds this stage's own dataset, for its tables of events. ``like`` is the flight of
    an earlier leg, if one is at hand; it saves time and changes nothing. ``origin`` is as for ``launch``.
    With ``threads``, the noise is drawn and the samples are filtered beside the flight, on any idle core.
    """
    steps = int(state["step"]) if state else first_step(scenario), last_step(scenario.dynamics.rate, span[1])
    with ThreadPoolExecutor(1) if threads else nullcontext() as thread:
        if like and state:
            noises = _noises(scenario, steps, thread)
            flight = like.branch(_environments(scenario, inputs, steps), noises)
        else:
            flight = launch_lanes(lanes_for(scenario, inputs, steps, thread), inputs, steps[0], origin=origin)
        if state:
            flight.restore(state, steps[0])
        return recorded(scenario, flight, span, state["history"] if state else None, threads)


def unbounded(state: State) -> State:
    """Return the state with no cage and no limit of time, so that only a number that is not finite fails."""
    freed = {key: hardware.copy() for key, hardware in state.items() if key.endswith("hardware")}
    for hardware in freed.values():
        hardware["bound"] = np.inf
    return state | freed


def gather(scenario: Scenario, samples: np.ndarray, span: Span) -> Iterator[Piece]:
    """Yield the variables of a chunk, from the samples of its leg."""
    channels = chosen_channels(scenario)
    for start, stop in pieces((0, span[1] - span[0]), 8192):
        yield span[0] + start, split(channels, samples[start:stop])
