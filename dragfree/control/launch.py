"""A spacecraft set up on target, trimmed and ready to fly in science mode."""

import numpy as np

from dragfree.control.recovery.law import make_recovery, recovery_law
from dragfree.control.science import make_science, science_law, steady_command
from dragfree.numerics.kernels import Record
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import Environment, add_sunlight, breathing_rate_at, frame_at
from dragfree.spacecraft.flight import ControlLaw, Flight
from dragfree.spacecraft.hardware import make_hardware
from dragfree.spacecraft.linearise import linearise, working_point
from dragfree.spacecraft.motion import STILL, Frame, make_plant
from dragfree.spacecraft.signals import LOAD_SIZE, SIGNALS, STATES
from dragfree.spacecraft.solvers import linear_solver, motionless_solver, runge_kutta_solver


def control_law(scenario: Scenario) -> ControlLaw:
    """The law that flies a scenario."""
    return recovery_law if scenario.recovers else science_law


def make_solver(scenario: Scenario, plant: Record, mean_frame: Frame = STILL) -> Record:
    """The scenario's solver. The linear one works about ``mean_frame`` (Heisenberg 2023, Eq. 77)."""
    name, dt = scenario.dynamics.solver, 1 / scenario.dynamics.rate
    if name == "none":
        return motionless_solver(plant, dt)
    if name == "linear":
        return linear_solver(linearise(plant, mean_frame), dt)
    return runge_kutta_solver(name, dt)


def launch(
    scenario: Scenario,
    environment: Environment,
    spacecraft: int = 1,
    side: int = 1,
    step: int = 0,
    mean_frame: Frame = STILL,
) -> Flight:
    """Start in equilibrium, so that only the noise has to settle during the warm-up."""
    plant, hardware = make_plant(scenario, side), make_hardware(scenario)
    controller, signals = make_science(scenario, side), np.zeros(SIGNALS)
    if scenario.dynamics.solver != "none":
        time = step / scenario.dynamics.rate
        frame = frame_at(environment, time)
        signals[:STATES] = working_point(plant, frame[2], breathing_rate_at(environment, time))
        sunlight = np.zeros(LOAD_SIZE)
        add_sunlight(environment, time, 1.0, sunlight)
        controller.trim = hardware.actuators = steady_command(controller, linearise(plant, frame), sunlight)
    if scenario.recovers:
        controller = make_recovery(scenario, controller, hardware, side, step)
    solver = make_solver(scenario, plant, mean_frame)
    law = control_law(scenario)
    return Flight(law, plant, solver, hardware, controller, signals, scenario.dynamics.rate, step, spacecraft)
