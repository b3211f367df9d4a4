"""What a scenario shows of itself."""

from xml.etree import ElementTree

import pytest

from dragfree import Scenario
from dragfree.scenario.presets import PRESETS


def rows(scenario):
    root = ElementTree.fromstring(scenario._repr_html_())
    return [[cell.text or "" for cell in row] for row in root.iter("tr")][1:]


def test_only_what_differs_is_shown_with_its_unit_and_default():
    assert rows(Scenario(seed=1, tdi={"use_tmi": True})) == []
    scenario = Scenario(
        control={"attitude": 0.1},
        overrides={"sc2": {"spacecraft": {"mass": 1600}}},
        guidance=[{"coordinate": "H", "amplitude": 1e-8, "frequency": 0.01}],
    )
    assert rows(scenario) == [
        ["control.attitude", "0.1", "Hz", "0.2"],
        ["overrides.sc2.spacecraft.mass", "1600.0", "kg", "1500.0"],
        ["guidance[0].amplitude", "1e-08", "rad", ""],
        ["guidance[0].frequency", "0.01", "Hz", ""],
        ["guidance[0].coordinate", '"H"', "", ""],
    ]


def test_long_lists_are_cut_short_and_the_names_of_files_stay_text():
    gaps = [{"start": start, "duration": 1} for start in range(1000)]
    scenario = Scenario(gaps=gaps, gravitational_waves={"file": "/<i>a&b.h5"})
    assert rows(scenario)[0][1].endswith('<i>a&b.h5"')
    assert rows(scenario)[-1][:2] == ["gaps", "997 more, of 1000 in all"]
    assert len(scenario._repr_mimebundle_()["text/plain"]) < 1000


@pytest.mark.parametrize("preset", [*PRESETS, "mission+end-to-end"])
def test_the_repr_builds_the_scenario_again(preset):
    scenario = Scenario.load(preset, {"overrides.mosa12.noise.isi": 1e-11})
    assert eval(repr(scenario)) == scenario
    assert "seed" not in repr(scenario) and rows(scenario)
