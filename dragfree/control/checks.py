"""Refusing settings with which the science loops cannot work."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from dragfree.control.digits import ADVICE, uncertainty
from dragfree.control.guidance import check_guidance
from dragfree.control.law_files import law_digests
from dragfree.control.linear_loop import BUILT_IN_SIDE, linear_model_about, without_velocity
from dragfree.control.loops import LOOP_SETTINGS, NoModel, given_law, make_loops
from dragfree.errors import LOG, InputError, blaming
from dragfree.reading.files import digest
from dragfree.scenario.as_built import AsBuilt
from dragfree.scenario.chain import CHAIN_SECTIONS
from dragfree.scenario.laws import coordinates_of, is_function
from dragfree.scenario.model import Scenario
from dragfree.scenario.overrides import without
from dragfree.scenario.signals import COORDINATES
from dragfree.spacecraft.blocks import prefixed
from dragfree.spacecraft.curves import signal_files
from dragfree.spacecraft.layouts import layout_of, table_digests

_COUPLINGS = ("stiffness", "crosstalk", "ifo_crosstalk", "self_gravity")
_MARGINAL = 1e-13  # per step; a user's law can leave a pole on the unit circle, but for rounding
#: What a check of the loops does not depend on: the events, and all that follows the flight.
_NOT_OF_LOOPS = {
    *("seed", "impacts", "meteoroids", "glitches", "failures", "gaps", "gap_schedule"),
    *(*CHAIN_SECTIONS, "gravitational_waves", "tdi", "spectra", "execution"),
}
_PASSED: deque[tuple[object, ...]] = deque(maxlen=16)


class _Mode(NamedTuple):
    """The fastest-growing mode, as z - 1, and the loop whose gain moves it most."""

    pole: complex
    loop: int


def _unstable_mode(scenario: Scenario, side: int) -> _Mode | None:
    try:
        with np.errstate(all="ignore"):
            closed = without_velocity(linear_model_about(scenario, side).closed_loop)
            poles, left, right = eig(closed.A - np.eye(len(closed.A)), left=True)
    except InputError:
        raise
    except ValueError:
        return _Mode(math.inf, 0)
    growth = poles.real + np.abs(poles) ** 2 / 2  # (|z|^2 - 1) / 2, with z = 1 + pole
    mode = np.argmax(growth)
    steps = round(closed.dt / closed.step)  # more than one with a slow law
    if growth[mode] / steps < (-_MARGINAL if scenario.control.laws else 0):
        return None
    loops = closed.select(prefixed("guidance", COORDINATES), prefixed("error", COORDINATES))
    residues = (left[:, mode].conj() @ loops.B) * (loops.C @ right[:, mode])
    pole = poles[mode] if steps == 1 else (1 + poles[mode]) ** (1 / steps) - 1
    return _Mode(pole, int(np.argmax(np.abs(residues))))


def _with_zero(scenario: Scenario, keys: list[str]) -> Scenario:
    """Return a copy with some keys of one section at zero. A template's scenario would not validate."""
    name, zeros = keys[0].partition(".")[0], {key.partition(".")[2]: 0.0 for key in keys}
    section = getattr(scenario, name).model_copy(update=zeros)
    overrides = without(scenario.overrides, dict.fromkeys(keys))
    return scenario.model_copy(update={name: section, "overrides": overrides})


def _destabilising_keys(scenario: Scenario, side: int) -> str:
    """Return the couplings or the delay without which the loops would be stable, if there are such."""
    couplings = {
        f"couplings.{key}": f"couplings.{key}"
        for key in _COUPLINGS
        if any(np.any(getattr(mosa.couplings, key)) for mosa in scenario.mosas)
    }
    delays = {
        f"hardware.{key}": f"a hardware.{key} of {delay:g} s"
        for key in ("thruster_delay", "sensor_delay")
        if (delay := getattr(scenario.hardware, key))
    }
    for words in filter(None, (couplings, delays)):
        for keys in [*([key] for key in words), [*words]]:
            if not _unstable_mode(_with_zero(scenario, keys), side):
                return " and ".join(words[key] for key in keys)
    return ""


def _unstable_laws(scenario: Scenario, side: int, mode: _Mode) -> tuple[list[str], _Mode]:
    """Return the laws that cause an unstable mode, and the mode that they cause.

    That is a law that upsets the built-in loops alone, else all if they do so together, else the mode's own.
    """
    laws = scenario.control.laws

    def with_only(names: list[str]) -> _Mode | None:
        control = scenario.control.model_copy(update={"laws": {name: laws[name] for name in names}})
        return _unstable_mode(scenario.model_copy(update={"control": control}), side)

    suspects = [name for name in laws if COORDINATES[mode.loop] in coordinates_of(name)]
    if not laws or with_only([]):
        return suspects, mode
    for name in dict.fromkeys([*suspects, *laws]):
        if alone := with_only([name]):
            return [name], alone
    return list(laws), mode


def _behaviour(pole: complex, rate: int) -> str:
    if not cmath.isfinite(pole):
        return "overflows within one step"
    s = cmath.log(1 + pole) * rate
    ringing = f"rings at {abs(s.imag) / (2 * math.pi):.3g} Hz and " if abs(s.imag) > 1e-6 else ""
    return ringing + (f"doubles every {math.log(2) / s.real:.3g} s" if s.real > 1e-6 else "never decays")


def _is_rounding(scenario: Scenario, name: str, pole: complex) -> bool:
    """Return whether the rounding of a discrete law's numbers could have made a mode, as below the band."""
    s = np.array([cmath.log(1 + pole) * scenario.dynamics.rate + 1e-9])
    return cmath.isfinite(pole) and uncertainty(given_law(scenario, name), s, suspicious=True)[0] > 0.1


def _instability_message(scenario: Scenario, side: int, mode: _Mode) -> str:
    (unstable, mode), keys = _unstable_laws(scenario, side, mode), _destabilising_keys(scenario, side)
    if unstable:
        names = " with ".join(f"control.laws.{name}" for name in unstable)
        hint = f", given {keys}" if keys else "; a law gives acceleration = -C * (reading - guidance)"
        if any(_is_rounding(scenario, name, mode.pole) for name in unstable):
            hint = f", and the law's digits cannot fix its response to that mode; {ADVICE}"
        behaviour = _behaviour(mode.pole, scenario.dynamics.rate)
        return f"{names}: the closed loop is unstable: a mode {behaviour}{hint}"
    cause = keys or "dynamics.rate, the lags and the mass properties"
    if not cmath.isfinite(mode.pole):
        return f"control: every loop is unstable, and overflows within one step, given {cause}"
    name, key = COORDINATES[mode.loop], LOOP_SETTINGS[mode.loop]
    crossover = getattr(scenario.control, key)
    return f"control.{key}: the {name} loop is unstable with a crossover of {crossover:g} Hz, given {cause}"


def _as_designed(scenario: Scenario, key: str) -> Scenario:
    """Return a copy in which one key is not off the design."""
    data, (section, name) = scenario.model_dump(include={"as_built", "overrides"}), key.split(".")
    for part in (data, *data["overrides"].values()):
        part.get("as_built", {}).get(section, {}).pop(name, None)
    return scenario.model_copy(update=data | {"as_built": AsBuilt(**data["as_built"])})


def _off_the_design(scenario: Scenario, side: int) -> str:
    """Return the values as built, or those alone without each of which the loops would be stable."""
    own = [mosa.as_built.dotted() for mosa in scenario.mosas]
    values = own[1] | own[0]

    def cures(key: str) -> bool:
        return not _unstable_mode(_as_designed(scenario, key), side)

    def shown(value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value))}]"
        return f"{value:.4g}" if isinstance(value, float) else repr(value)

    return ", ".join(f"{key} = {shown(values[key])}" for key in [*filter(cures, values)] or values)


def _check_poles(scenario: Scenario, side: int) -> None:
    if not (mode := _unstable_mode(scenario, side)):
        return
    design = scenario.design()
    if own := mode if design is scenario else _unstable_mode(design, side):
        raise InputError(_instability_message(design, side, own))
    raise InputError(
        f"the design is stable, but not the spacecraft as built, with {_off_the_design(scenario, side)}: "
        f"a mode of the {COORDINATES[mode.loop]} loop {_behaviour(mode.pole, scenario.dynamics.rate)}"
    )


def _once(check: Callable[[Scenario, int], None], scenario: Scenario, side: int) -> None:
    """Make a check, unless these settings have lately passed it. A run and its models all ask for it."""
    key = (
        check,
        side,
        scenario.model_dump_json(exclude=_NOT_OF_LOOPS),
        law_digests(scenario),
        table_digests(scenario),
        [*map(digest, signal_files(scenario))],
    )
    if key not in _PASSED:
        check(scenario, side)
        _PASSED.append(key)


def check_stability(scenario: Scenario) -> None:
    """Refuse settings that make the sixteen loops unstable when they are closed together."""
    scenario = scenario.of_spacecraft(1) if scenario.dispersions else scenario
    scenario.check_inertias()
    if scenario.differs_from_design:
        with blaming("as built: "):
            (built := scenario.built()).check_mosas()
            built.check_inertias()
    either = scenario.orbits.files or scenario.orbits.model == "tianqin"
    known = scenario.spacecraft.side or (0 if either else BUILT_IN_SIDE)
    for side in (known,) if known else (1, -1):
        _once(_check_poles, scenario, side)


def check_spacecraft(scenario: Scenario, number: int) -> None:
    """Refuse to model one of the three spacecraft if a run would refuse to fly it as unstable."""
    with blaming(scenario.naming(number)):
        check_stability(scenario.of_spacecraft(number))


_warn_once = cache(LOG.warning)


def check_loops(scenario: Scenario, side: int = 0) -> None:
    """Refuse an unstable loop, and guidance that the sensors cannot follow on the run's ``side``."""
    if scenario.dynamics.solver == "none":
        return
    for which, hardware in (("", scenario.hardware), ("as built: ", scenario.built().hardware)):
        if hardware.thrust_step > layout_of(hardware).limits.min() / 2:
            raise InputError(
                f"{which}hardware.thrust_step: must be at most half of hardware.thrust_limit, or of a table's"
            )
    if any(map(is_function, scenario.control.laws.values())):
        make_loops(scenario, flown=True)  # it reads each function as text
    try:
        check_stability(scenario)
        _once(check_guidance, scenario, side or scenario.spacecraft.side or BUILT_IN_SIDE)
    except NoModel as error:
        _warn_once(f"{error}. Until then the loops fly unchecked, and model_psd is NaN")
