"""Each key that names a table has a setting for its columns, and runs on misread tables are stale."""

import numpy as np
import pytest

from dragfree import InputError, Scenario
from dragfree.events.glitches import glitch_schedule
from dragfree.events.schedule import schedule
from dragfree.formation.debris import flux_of
from dragfree.formation.settings import Debris
from dragfree.pipeline.folder.provenance import scenario_from
from dragfree.spacecraft.noise_tables import table_of
from dragfree.stages import stage

DRAWN = {"glitches.population": "pathfinder", "glitches.rate_factor": 1e3}
#: For each key: the setting of its columns, its stage, plain names, some rows, and how to get a value back.
KEYS = {
    "meteoroids.catalogue": (
        *("meteoroids.catalogue_columns", "dynamics", "time spacecraft px py pz hx hy hz"),
        *("2 1 1e-6 0 0 0 0 0", lambda s: schedule(s).time[0]),
    ),
    "glitches.catalogue": (
        *("glitches.catalogue_columns", "dynamics", "time mosa velocity decay"),
        *("2 12 3e-12 20", lambda s: glitch_schedule(s).time[0]),
    ),
    "glitches.shapes": (
        *("glitches.shapes_columns", "dynamics", "decay velocity"),
        *("2 3e-12", lambda s: glitch_schedule(s).decay[0]),
    ),
    "noise.tables.test_mass": (
        *("noise.table_columns.test_mass", "dynamics", "frequency asd"),
        *("2 3e-15\n4 3e-15", lambda s: table_of(s.noise, "test_mass").frequency[0]),
    ),
    "overrides.mosa12.noise.tables.readout": (
        *("overrides.mosa12.noise.table_columns.readout", "beatnotes", "frequency asd"),
        *("2 3e-12\n4 3e-12", lambda s: table_of(s.of_mosa("12").noise, "tmi").frequency[0]),
    ),
}


def scenario_with(tmp_path, key, text):
    (tmp_path / "table.txt").write_text(text + "\n")
    return Scenario().replace({key: tmp_path / "table.txt"} | (DRAWN if "shapes" in key else {}))


def milli(names):
    return "mHz" if "frequency" in names else "ms"


@pytest.mark.parametrize("key", KEYS)
def test_the_refusal_names_a_setting_that_works(tmp_path, key):
    setting, name, names, rows, first_value = KEYS[key]
    bare = scenario_with(tmp_path, key, rows)
    with pytest.raises(InputError, match=setting.removeprefix("overrides.mosa12.").replace("readout", "tmi")):
        first_value(bare)
    first, *others = names.split()
    plain, scaled = (
        bare.replace({setting: [each, *others]}) for each in (first, f"{first} [{milli(names)}]")
    )
    assert (first_value(plain), first_value(scaled)) == (2, 2e-3)
    assert stage(name).settings(plain) != stage(name).settings(scaled)
    assert scenario_from(scaled.to_toml()) == scaled
    assert bare.replace({setting: names.replace(" ", ", ")}) == plain


@pytest.mark.parametrize("key", KEYS)
def test_only_tables_that_were_misread_make_a_run_stale(tmp_path, key):
    _, name, names, rows, _ = KEYS[key]
    first, *others = names.split()
    own, blanks = milli(names)[1:], " -" * len(others)
    wider = rows.replace("\n", " 9\n") + " 9"

    def revision(text):
        return stage(name).revision(scenario_with(tmp_path, key, text))

    released = stage(name).revision(Scenario())
    assert revision(f"{names}\n{rows}") == released
    assert revision(f"# {names} error\n# [{own}]{blanks} [ms]\n{wider}") == released
    assert revision(f"{first}[{own}] {' '.join(others)}\n{rows}") == released
    assert revision(f"{names}\n# [m{own}]{blanks}\n{rows}") > 1 + (name == "dynamics")
    assert revision(f"{first} [{own}] {' '.join(others)} error\n{wider}") > released
    assert revision(f"% {names} error\n{wider}") > released
    assert revision(f"{names}\n# [kg]{blanks}\n{rows}") > released


@pytest.mark.parametrize("key", ["meteoroids.catalogue", "glitches.catalogue"])
def test_a_catalogue_with_no_rows_warns(tmp_path, caplog, key):
    stage("dynamics").layout(scenario_with(tmp_path, key, KEYS[key][2]))
    assert f"has a header and no rows, so {key} adds no" in caplog.text


ORDEM = """ Debris flux against size
 Year: 2040  a = 7000.000  e = 0.000000  inc = 98.00

  Size (m)     Flux       -Sigma      +Sigma
  --------   ---------   ---------   ---------
  1.00E-04   4.000E+01   1.000E+01   2.000E+01
  1.00E-03   5.000E-01   1.000E-01   2.000E-01
"""
MASTER = """#--------------------------------
# Reverse cumulative flux against the object diameter [m]
#  Diameter Expl-Fragm Paint Flks Cloud 1 Meteoroids Total
#--------------------------------
 0.1000E-03 0.1000E+02 0.2000E+02 0.0000E+00 0.1000E+02 0.4000E+02
 0.1000E-02 0.1000E+00 0.3000E+00 0.0000E+00 0.1000E+00 0.5000E+00
 0.1000E+00 0.0000E+00 0.0000E+00 0.0000E+00 0.0000E+00 0.0000E+00
 0.1000E+02 0.0000E+00 0.0000E+00 0.0000E+00 0.0000E+00 0.0000E+00
# Total flux in this spectrum is 0.4000E+02 1/m^2/yr
"""


def test_fluxes_of_debris(tmp_path):
    def read(text, name="flux.out", **keys):
        (tmp_path / name).write_text(text)
        return flux_of(Debris(flux=tmp_path / name, **keys))

    for flux in (read(ORDEM), read(MASTER), read("0.1 40\n1 0.5\n", flux_columns=["diameter [mm]", "flux"])):
        np.testing.assert_allclose(flux, [[1e-4, 1e-3], [40, 0.5]], rtol=1e-15, atol=0)
    with pytest.raises(InputError, match=r"debris\.flux_columns"):
        read("0.1 40\n1 0.5\n")
    for text, name in ((MASTER, "master_d.dia"), (MASTER.replace("Reverse cumulative", "Differential"), "a")):
        with pytest.raises(InputError, match="the flux in each bin"):
            read(text, name)
