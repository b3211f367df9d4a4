"""The worked example of docs/extending/event.md."""

import numpy as np
import pytest

CODE = """
    import dragfree
    from dragfree.ground.assumptions import assumptions_of
    from dragfree.ground.downlink import TELEMETRY
    from dragfree.signatures.templates import _quiet
    from dragfree.stages import STAGES, stage

    calm = dragfree.Scenario(
        duration=400, noise={"sources": []}, dynamics={"warmup": 400}, execution={"chunk": 150}
    )
    scenario = calm.replace({"bursts": [{"time": 100.03, "length": 120.1, "spacecraft": 2, "force": 1e-6}]})
    flown, unflown = (dragfree.run(s, until="dynamics", workers=1).dynamics for s in (scenario, calm))
    try:
        scenario.replace({"bursts.0.time": 500})
    except dragfree.InputError as error:
        late = str(error)
    result = {
        "thrust": (flown.thrust_force - unflown.thrust_force).sel(axis="x").values,
        "table": {name: flown[name].values.tolist() for name in flown.data_vars if "burst" in name},
        "in_calm_run": [name for name in unflown.variables if "burst" in name],
        "in_telemetry": [name for name in TELEMETRY if "burst" in name],
        "ground_knows_nothing": assumptions_of(scenario).nominal == assumptions_of(calm).nominal,
        "template_is_quiet": _quiet(scenario, False) == _quiet(calm, False),
        "stale": [name for name in STAGES if stage(name).settings(scenario) != stage(name).settings(calm)],
        "init": calm.to_toml(),
        "late": late,
    }
"""


@pytest.fixture(scope="module")
def result(extended):
    return extended("event.md", CODE)


def test_the_thrusters_take_back_the_momentum_of_a_burst(result):
    momentum = result["thrust"].sum(axis=0) / 4
    np.testing.assert_allclose(momentum, [0, -1e-6 * 120.1, 0], rtol=1e-3, atol=1e-12)


def test_a_run_lists_its_bursts(result):
    columns = {"time": [100.03], "length": [120.1], "spacecraft": [2], "force": [1e-6]}
    assert result["table"] == {f"burst_{name}": values for name, values in columns.items()}
    assert result["in_calm_run"] == []


def test_the_ground_and_the_templates_cannot_see_it(result):
    assert result["ground_knows_nothing"] and result["template_is_quiet"] and result["in_telemetry"] == []


def test_its_key_is_written_checked_and_read_by_the_flight(result):
    assert "# [[bursts]]" in result["init"] and result["stale"] == ["dynamics"]
    assert result["late"] == "bursts[0].time: 500 s is not within the duration"
