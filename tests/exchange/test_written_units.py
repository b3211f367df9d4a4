"""Every unit in a stage, a product or an export is one that UDUNITS reads rightly."""

import h5py
import pytest

import dragfree
from dragfree.reading.units import unit_attrs
from dragfree.stages import STAGES
from tests.udunits import bad_units, misread


def units_in(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item.attrs.get("units")}))
    return {name: u.decode() if isinstance(u, bytes) else u for name, u in found.items() if u is not None}


@pytest.mark.usefixtures("rough_figures")
def test_stages_products_and_exports(cli, folder, tmp_path):
    for command in ("reconstruct", "ttl"):
        assert cli(command, folder, "--workers", 1).status == 0
    dragfree.export_measurements(folder, tmp_path / "measurements.h5")
    assert cli("export", folder, "-o", tmp_path / "glitch.h5", "--impact", 0).status == 0
    files = [*folder.glob("*.nc"), *tmp_path.glob("*.h5")]
    assert {file.stem for file in files} >= {*STAGES, "impacts", "ttl", "measurements", "glitch"}
    for file in files:
        units = units_in(file)
        assert units and {name: u for name, u in units.items() if misread(u)} == {}, file.name
    scenario = dragfree.open_run(folder).scenario
    assert bad_units(dragfree.impact_template(scenario, scenario.impacts[0])) == {}


@pytest.mark.parametrize("units", ["1/sqrt(Hz)", "dB", "m, rad", "rad or m", "unit", "unit^2/Hz"])
def test_what_udunits_cannot_say_is_stored_as_a_pure_number_with_its_unit_beside_it(units):
    attrs = unit_attrs(units, "level")
    assert misread(units) and not misread(attrs["units"])
    assert attrs["in_units_of"] == units and units in attrs["long_name"]
