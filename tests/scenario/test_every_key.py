"""Every key of the model is changed in turn, and either the result changes or the user is told."""

import re
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Literal, get_args, get_origin

import h5py
import numpy as np
import pytest

from benchmarks.thrusters import uneven_table
from dragfree import InputError, RunError, Scenario
from dragfree.exchange.importing import imported_scenario
from dragfree.orbits.idle import idle_with_files
from dragfree.reading.spreadsheets import write_table
from dragfree.scenario.keys import keys_of as declared_keys
from dragfree.scenario.presets import PRESETS, WEAK_IMPACT
from dragfree.scenario.validation import section_of
from dragfree.stages.memory import compute_stage, compute_stages
from tests.events.test_fluxes import write_cube
from tests.optics.test_plans import write_plan
from tests.orbits.forms import save_columns
from tests.orbits.test_sources import LISA
from tests.waves.test_plane_waves import BINARY, MERGER, write_strain
from tests.waves.test_wave_file import write_waves

PEER = Path(__file__).parents[1] / "data" / "peer"
LAW = {"num": [0.02, 4e-4], "den": [3.2, 1]}
SINUSOID = {"amplitude": 1e-7, "frequency": 0.02, "start": 5.0, "stop": 50.0, "ramp": 10.0}
#: It saturates the thrusters and breaks a link for a while, so that the limits and a recovery take part.
STRONG = {"time": 5.0, "momentum": [2e-3, 1e-3, 2e-3], "angular_momentum": [2e-3, 5e-3, 3e-3]}
SHORT = {"duration": 100.0, "dynamics.warmup": 400.0}
RARE, OF_THE_CHAIN = "gap_schedule|glitches.pop|meteoroids.pop", "lasers|clocks|ranging|electronics"
#: They choose which files stay and how the work is divided, and the pipeline's tests hold them to that.
OF_THE_PIPELINE = {"output.keep", "execution.chunk"}
#: No stage reads them, and the tests of their study try each.
OF_A_STUDY = "requirements"


def keys_of(model, prefix=""):
    """With their fields. The first entry of a list stands for all."""
    for name, field in model.model_fields.items():
        section, is_list = section_of(field.annotation), get_origin(field.annotation) is list
        if not section or is_list:
            yield prefix + name, field
        if section:
            yield from keys_of(section, f"{prefix}{name}{'.0' * is_list}.")


FIELDS = {
    key: field
    for key, field in keys_of(Scenario)
    if key not in OF_THE_PIPELINE and not key.startswith(OF_A_STUDY)
}


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    """Some inputs, and a value for each key for which ``another`` would find none, or too mild a one."""
    folder = tmp_path_factory.mktemp("inputs")

    def text(name, content):
        (folder / name).write_text(content)
        return str(folder / name)

    write_table(folder / "thrusters.csv", uneven_table())
    with h5py.File(folder / "glitch.h5", "w") as file:
        file.attrs.update(version="2.0.0", t0=86420.0, dt=0.5, size=100)
        file["tm_12"] = 1e-10 * np.linspace(0, 1, 100) ** 2
    return {
        "imported": imported_scenario(PEER / "measurements.h5", None, {"spectra.segment": 100}).model_dump(),
        "orbits": save_columns(folder, LISA, 8e4, 12),
        "orbits.files": [str(PEER / "orbits-3.h5")],
        "orbits.unit": "m",
        "orbits.axes": "icrs",
        "orbits.step": 86400.0,
        "dynamics.rate": 20,
        "dynamics.warmup": 6000.0,
        "dynamics.restart_every": 1000.0,
        "noise.sources": ["laser"],
        "noise.test_mass_flicker": 1e-3,
        "noise.tables": {"thrust": text("asd.csv", "frequency,asd\n1e-5,1e-9\n10,1e-10\n")},
        "noise.table_columns": {"thrust": ["frequency [mHz]", "asd"]},
        "noise.trends": {"thrust": text("trend.csv", "time,factor\n0,1\n50,3\n")},
        "noise.trend_columns": {"thrust": ["time [min]", "factor"]},
        "meteoroids.catalogue_columns": ["time [min]", "spacecraft", "px", "py", "pz", "hx", "hy", "hz"],
        "glitches.catalogue_columns": ["time [min]", "mosa", "velocity", "decay"],
        "glitches.shapes_columns": ["velocity", "decay [min]"],
        "couplings.stiffness": 2.0,
        "couplings.self_gravity": 1.0,
        "couplings.ttl_drift": 1e-6,
        "spacecraft.side": 1,
        "spacecraft.housing_offset": [0.1, 0.0, 0.0],
        "hardware.thrusters": str(folder / "thrusters.csv"),
        "hardware.thrusters_columns": ["x [dm]", "y", "z", "dx", "dy", "dz", "limit", "noise"],
        "hardware.thruster_bias": "least",
        "hardware.thruster_delay": 0.1,
        "hardware.thrust_step": 1e-7,
        "hardware.grs_range": [1e-5, 1e-9, 1e-9, 1e-8, 1e-8, 1e-8],
        "hardware.electrode_limit": [1e-15] * 6,
        "control.laws": {"x1": LAW},
        "as_built.spacecraft": {"mass": 1650.0},
        "as_built.hardware": {"thruster_lag": 0.15},
        "dispersions.spacecraft": {"mass": 0.03},
        "dispersions.hardware": {"thruster_lag": 0.1},
        "overrides": {"sc2": {"noise": {"test_mass": 1e-14}}},
        "guidance": [{"coordinate": "x1", **SINUSOID}],
        "disturbances": [{"coordinate": "X", **SINUSOID}],
        "impacts": [{"time": 20.0, **WEAK_IMPACT}],
        "failures": [{"time": 20.0, "thruster": 1, "gain": 0.5, "noticed_after": "never"}],
        "impacts.0.point": [0.1, 0.2, 0.3],
        "meteoroids.catalogue": text("hits.csv", "time,spacecraft,px,py,pz,hx,hy,hz\n9,1,1e-6,0,0,0,0,0\n"),
        "meteoroids.smallest_mass": 3e-19,
        "meteoroids.largest_mass": 1e-11,
        "meteoroids.pulse": 1.0,
        "meteoroids.mem_files": [
            write_cube(folder / f"cube{n}.txt", np.full((9, 6), 1e3) * range(n, n + 6)) for n in (1, 2)
        ],
        "meteoroids.mem_mass": 2e-9,
        "meteoroids.mem_axes": "orbit",
        "glitches.events": [{"time": 10.0, "mosa": "12", "velocity": 1e-10, "decay": 5.0}],
        "glitches.catalogue": text("glitches.csv", "time,mosa,velocity,decay\n9,23,1e-10,3\n"),
        "glitches.rate_factor": 1e5,
        "glitches.shapes": text("shapes.csv", "velocity,decay\n1e-10,3\n"),
        "glitches.file": str(folder / "glitch.h5"),
        "glitches.origin": 10.0,
        "recovery.trigger_rate": 1e-4,
        "recovery.trigger_position": 4e-6,
        "recovery.end_angle": 1e-8,
        "recovery.end_rate": 1e-9,
        "recovery.end_position": 1e-8,
        "recovery.time_limit": 2.0,
        "recovery.guidance_error": [1e-7, 0.0, 0.0],
        "recovery.reacquisition": 1.0,
        "lasers.lock": "N2-23",
        "lasers.cavity_offsets": [1e6] * 6,
        "lasers.plan": "solved",
        "lasers.plan_file": write_plan(folder / "plan.h5"),
        "clocks.linear": [1e-11] * 3,
        "clocks.quadratic": [1e-17] * 3,
        "clocks.drift": [1e-6] * 3,
        "ranging.bias": [1e-7] * 6,
        "ranging.ambiguity": 3e5,
        "measurements.file": str(PEER / "measurements.h5"),
        "measurements.backlink_knee": [0.5] * 6,
        "measurements.test_mass_relaxation": [0.5] * 6,
        "measurements.laser_knee": 0.5,
        "gravitational_waves.file": str(write_waves(folder / "waves.h5", 8e4, 5.0, 3000, np.sin)),
        "gravitational_waves.origin": 10.0,
        "gravitational_waves.binaries": [BINARY | {"drift": 1e-9}],
        "gravitational_waves.mergers": [MERGER | {"time": 50.0, "inclination": 0.7}],
        "gravitational_waves.strains": [write_strain(folder / "h.csv", np.arange(-900.0, 1200, 5))],
        "gravitational_waves.strains.0.file": write_strain(folder / "g.csv", np.arange(9.0))["file"],
        "gravitational_waves.strains.0.columns": ["time [min]", "plus", "cross"],
        "gravitational_waves.foreground": 1.0,
        "gravitational_waves.galaxy": 0.25,
        "gravitational_waves.merger_rate": 1e6,
        "gravitational_waves.catalogue": text("binaries.csv", "f,amplitude,ra,dec\n0.01,1e-19,1,0.5\n"),
        "gravitational_waves.catalogue_columns": ["f [mHz]", "amplitude", "ra", "dec"],
        "gravitational_waves.background.index": 1.0,
        "gaps": [{"start": 10.0, "duration": 5.0}],
        "gaps.0.links": ["23", "32"],
        "gap_schedule.planned": [[1000.0, 999.0]],
        "gap_schedule.unplanned": [[1000.0, 999.0]] * 20,
        "tdi.generation": 1,
        "tdi.combinations": ["zeta"],
        "tdi.paths": {"X1": "12131 -12131"},
        "spectra.segment": 20.0,
        "output.diagnostics": [],
        "output.rate": 2.0,
    }


def another(field, old):
    """A value of the same kind. A new key that has none needs a line in ``values``."""
    kind = field.annotation
    if get_origin(kind) is Literal:
        return next(choice for choice in get_args(kind) if choice != old)
    if isinstance(old, bool):
        return not old
    if isinstance(old, int):
        return old + 1
    if isinstance(old, list) and old:
        return [another(field, item) for item in old]
    return 0.8 * old if old else 1e-3


def value_at(scenario, key):
    for part in key.split("."):
        scenario = scenario[int(part)] if part.isdecimal() else getattr(scenario, part)
    return scenario


def settings_for(name, values):
    """The changes that give a setting, and a pattern of the keys that are changed in it."""

    def having(*keys):
        return {key: values[key] for key in keys}

    table = values["noise.tables"]["thrust"]
    coupled = {"couplings": PRESETS["mission"]["couplings"]}
    chain = {**PRESETS["end-to-end"], "dynamics.solver": "none", "dynamics.warmup": 5000.0}
    struck = {"impacts": [STRONG], "duration": 300.0}
    dust = {"meteoroids.smallest_mass": 1e-20, "duration": 600.0}
    return {
        "defaults": (struck, rf"(?!{RARE}|{OF_THE_CHAIN}|spectra|gaps|.*\.0\.)|lasers.beat"),
        "lists": (
            having("guidance", "disturbances", "impacts", "glitches.events", "gaps") | {"duration": 300.0},
            r"(?!gravitational|failures).*\.0\.",
        ),
        "listed waves": (
            having(*(f"gravitational_waves.{kind}" for kind in ("binaries", "mergers", "strains")))
            | {"dynamics.solver": "none", "noise.sources": []},
            r"gravitational.*\.0\.",
        ),
        # With this seed, the first of LISA's gaps comes after 87 s.
        "rare events": (
            {"seed": 982, "glitches.rate_factor": 5e4, **dust},
            RARE,
        ),
        "no flight": (
            {"dynamics.solver": "none"},
            r"(dynamics.[^es]|noise|couplings|spacecraft|hardware|control|recovery)",
        ),
        "restarts": ({"duration": 1200.0, "dynamics.warmup": 5000.0}, "dynamics.restart"),
        "no limits": ({"dynamics.limits": False, **struck}, r"hardware|recovery.rea"),
        "rounded thrust": (
            {"dynamics.limits": False, **having("hardware.thrust_step")},
            "hardware.(pod|thrust_limit|thruster_cant)",
        ),
        "thrusters": (
            having("hardware.thrusters") | {"failures": [{"time": 20.0, "thruster": 1, "noticed_after": 10}]},
            r"failures.0.|hardware.(pod|thrust_[lr]|thrusters_|thruster_cant)|noise.thrust$",
        ),
        "no noise": ({"noise.sources": [], **coupled}, r"noise|spacecraft.(pan|ref|cen)"),
        "tables": (
            {"noise.tables": dict.fromkeys(("readout", "backlink", "dws", "thrust", "solar"), table)}
            | having("noise.trends"),
            r"noise.(isi|tmi|rfi|backlink|readout_knee|dws|thrust|solar|table_columns|trend_columns)$",
        ),
        "laws": ({"control.laws": dict.fromkeys(("x1", "x2", "H"), LAW)}, r"control.[^l]"),
        "couplings": (coupled, "couplings|spectra|gaps$"),
        "shared readout": ({"noise.shared_readout": True, "dynamics.solver": "none"}, "noise.(tmi|ifo|dws)$"),
        "moving mass": ({"dynamics.moving_centre_of_mass": True}, "spacecraft.mosa"),
        "changing inertia": ({"dynamics.changing_inertia": True}, "spacecraft.mosa|dynamics.moving"),
        "strategy 2": (
            {"recovery.strategy": 2, **struck, "impacts": [STRONG, STRONG | {"spacecraft": 2}]},
            "recovery.(?!trigger_pos)",
        ),
        "pushed": (
            {"recovery.strategy": 2, "impacts": [{"time": 5.0, "momentum": [0.03, 0, 0]}]},
            "recovery.trigger_pos",
        ),
        "strategy 3": ({"recovery.strategy": 3, **struck}, "recovery.(hinf|obs|pid)"),
        "fast": ({"recovery.strategy": "fast", **struck}, "recovery.(hinf|obs|pid|torque)"),
        "chain": (
            chain | {"ranging.bias": [2e-7] * 6},
            rf"{OF_THE_CHAIN}|tdi.c[la]|noise.(clo|mod|ran|time|rec|\w+_side)",
        ),
        "solved plan": (chain | having("lasers.plan"), r"lasers.\w+_offsets"),
        "grun": (dust | {"meteoroids.population": "grun"}, "meteoroids.[^m]"),
        "pathfinder": (
            dust | {"meteoroids.population": "pathfinder", "spacecraft.panel_area": 1e4, "noise.sources": []},
            "meteoroids.path",
        ),
        "mem": (
            {
                "meteoroids.population": "mem",
                "meteoroids.mem_axes": "body",
                "meteoroids.mem_files": values["meteoroids.mem_files"][:1],
            },
            "meteoroids.(mem_|speed)",
        ),
        "glitches": (
            {"glitches.population": "pathfinder", "glitches.rate_factor": 5e4},
            "glitches.(rate|shapes$)",
        ),
        "files": (
            having(
                "glitches.file",
                "gravitational_waves.file",
                "gravitational_waves.catalogue",
                "meteoroids.catalogue",
                "glitches.catalogue",
                "glitches.shapes",
            )
            | {"glitches.population": "pathfinder", "glitches.rate_factor": 5e4},
            r"\w+.(origin|catalogue_columns|shapes_columns)",
        ),
        "background": (
            {"gravitational_waves.background": {"omega": 1e-4, "index": 2}, "dynamics.solver": "none"},
            "gravitational_waves.background",
        ),
        # That path leaves laser noise in, so that its shape counts.
        "imported": (
            values["imported"] | {"tdi.paths": {"X0": "121 -131"}},
            r"measurements.\w+_|glitches.(events$|pop)",
        ),
        "orbit columns": ({"orbits": values["orbits"]}, "orbits.(unit|axes|step)"),
        "orbit file": (having("orbits.files"), "orbits.[^f]"),
    }[name]


SETTINGS = (
    "thrusters",
    "defaults", "lists", "rare events", "no flight", "no limits", "rounded thrust", "no noise", "tables",
    "laws", "couplings", "shared readout", "moving mass", "changing inertia", "strategy 2", "pushed",
    "strategy 3", "fast", "chain", "solved plan", "grun", "pathfinder", "mem", "glitches", "files",
    "imported", "orbit columns", "orbit file", "background", "listed waves", "restarts",
)  # fmt: skip


def differs(before, after, rounding):
    """By more than a share of its size, in any variable."""
    if before.arrays.keys() != after.arrays.keys():
        return True
    if not np.allclose(*(each.layout.attrs.get("propellant", 0) for each in (before, after)), atol=0):
        return True
    for name, old in before.arrays.items():
        new = after.arrays[name]
        if old.shape != new.shape:
            return True
        atol = rounding * np.abs(old).max() if old.dtype.kind == "f" and old.size else 0
        if not (
            np.allclose(old, new, rtol=0, atol=atol, equal_nan=True) if atol else np.array_equal(old, new)
        ):
            return True
    return False


def results_of(scenario):
    """Lost links or gaps may leave too little for the spectra."""
    results = compute_stages(scenario, "tdi")
    with suppress(InputError, RunError):
        results["spectra"] = compute_stage("spectra", scenario, results)
    return results


def first_change(reference, scenario, reused=()):
    """The first kept stage whose result differs. All but the ``reused`` are computed, fingerprints or not."""
    results = {name: reference[name] for name in reused}
    for name in [name for name in reference if name not in reused]:
        try:
            results[name] = compute_stage(name, scenario, results)
        except RunError:
            return name
        # TDI keeps the rounding of the laser noise that it removes.
        rounding = 1e-6 if name in ("tdi", "spectra") else 1e-12
        if name in scenario.output.keep and differs(reference[name], results[name], rounding):
            return name
    return None


def acts(key, reference, scenario):
    """Most keys act in the stage that they declare, which spares the flight for those of later stages."""
    declared = next(each.stage for each in declared_keys() if f"{key}.".startswith(f"{each.name}."))
    with suppress(IndexError, InputError):  # it needs wider margins of the earlier stages, or is refused
        if first_change(reference, scenario, [*takewhile(lambda name: name != declared, reference)]):
            return True
    return bool(first_change(reference, scenario))


def trials(name, values):
    """The scenario of a setting, and another value for each of its keys."""
    changes, pattern = settings_for(name, values)
    base, keys = (
        Scenario.load("science", (changes if name == "imported" else SHORT | changes)),
        filter(re.compile(pattern).match, FIELDS),
    )
    others = {
        key: values[key] if key in values else another(FIELDS[key], value_at(base, key)) for key in keys
    }
    assert [key for key, value in others.items() if value == value_at(base, key)] == []
    return base, others


def warned_of(key, changed, base):
    """The key if a warning names it or an entry of its table, and those of its numbers that one names."""
    named = [each for each in idle_with_files([changed], base) if re.match(rf"{key}($|[.[])", each)]
    return {each if each.endswith("]") else key for each in named}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_key_changes_the_result_or_is_named(name, values, monkeypatch):
    # Checking the loops takes as long as a flight, and could only excuse a key by refusing its value.
    monkeypatch.setattr("dragfree.stages.dynamics.check_loops", lambda *_: None)
    base, others = trials(name, values)
    reference, silent, unused = results_of(base), [], {}
    for key, value in others.items():
        try:
            changed = base.replace({key: value})
            named = warned_of(key, changed, base)
            if key not in named and not acts(key, reference, changed):
                silent.append(key)
        except InputError as refusal:
            assert key.rpartition(".")[2] in str(refusal), key
        else:
            # Any key of the lasers switches the chain on, even if its own value is not used.
            if base.has_chain or not key.startswith("lasers."):
                unused |= {each: value if each == key else value[int(each[-2])] for each in named}
    assert not silent, "they change nothing, and no warning says so"
    assert not (unused and first_change(reference, base.replace(unused))), f"one of {[*unused]} does act"


def test_every_key_is_tried_where_no_warning_excuses_it(values):
    tried = set()
    for name in SETTINGS:
        base, others = trials(name, values)
        for key in others.keys() - tried:
            with suppress(InputError):
                if key in warned_of(key, base.replace({key: others[key]}), base):
                    continue
            tried.add(key)
    assert FIELDS.keys() - tried == set()
