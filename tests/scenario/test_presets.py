"""Presets that are joined by a plus."""

import copy
from itertools import permutations

import pytest

from dragfree import InputError, Scenario
from dragfree.scenario.idle import idle_settings
from dragfree.scenario.presets import PRESETS


def test_combined_presets_keep_the_keys_of_both_within_one_section():
    before = copy.deepcopy(PRESETS)
    mission, chain = Scenario.load("mission"), Scenario.load("end-to-end")
    both = Scenario.load("mission+end-to-end", {"noise.thrust.0": 1e-7})
    assert both.noise.thrust == [1e-7, *mission.noise.thrust[1:]]
    assert both.noise.sources == chain.noise.sources != mission.noise.sources
    assert (both.couplings, both.clocks) == (mission.couplings, chain.clocks)
    assert Scenario.load("mission + end-to-end") == Scenario.load("end-to-end+mission")
    assert before == PRESETS


def test_the_later_preset_wins_and_replaces_a_whole_list():
    assert Scenario.load("meteoroid+recovery").impacts == Scenario.load("recovery").impacts
    assert Scenario.load("recovery+meteoroid").impacts == Scenario.load("meteoroid").impacts


def test_no_pair_of_presets_sets_a_value_that_has_no_effect():
    found = {pair: idle_settings([Scenario.load("+".join(pair))]) for pair in permutations(PRESETS, 2)}
    assert {pair: idle for pair, idle in found.items() if idle} == {}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mission+end_to_end", "'end_to_end' is not a preset; did you mean 'end-to-end'"),
        ("mission+", "'' is not a preset; choose from science"),
        ("end-to-ned", "no such file or preset; did you mean 'end-to-end'"),
        ("mission+my.toml", "only presets combine"),
    ],
)
def test_an_unknown_part_is_named(name, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(name)


@pytest.mark.parametrize("name", ["a+b.toml", "a+b", "mission+my.toml", "mission+end-to-end"])
def test_a_file_with_a_plus_in_its_name_opens(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("duration = 123.0")
    assert Scenario.load(name) == Scenario(duration=123.0)


def test_a_folder_named_after_its_presets_does_not_hide_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mission+end-to-end").mkdir()
    assert Scenario.load("mission+end-to-end").has_chain
