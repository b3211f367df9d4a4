"""Scenario files as people save and mistype them, and the round trip through TOML."""

import codecs
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dragfree import InputError, Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.scenario.validation import SIZE_LIMIT, parse_assignment

CLEAN = """# Größe
duration = 2e4
[gravitational_waves]
file = "données/gw.h5"
[[impacts]]
time = 20.5
momentum = [1e-5, -2e-5, 0]
"""
WHOLE = Scenario.load("meteoroid").to_toml()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scenario") / "my.toml"


def load(path, content, changes=None):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Scenario.load(path, changes)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *(
            (b"", name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_encodings_and_line_ends_change_nothing(path, mark, encoding, line_end):
    expected = Scenario(
        duration=2e4,
        gravitational_waves={"file": path.parent / "données" / "gw.h5"},
        impacts=[{"time": 20.5, "momentum": (1e-5, -2e-5, 0.0)}],
    )
    assert load(path, mark + CLEAN.replace("\n", line_end).encode(encoding)) == expected


def test_paths_are_relative_to_the_file_and_overrides_to_the_working_folder(path):
    text = "orbits.files = ['a', '../b', '/c']\nmeteoroids.catalogue = '~/d'"
    scenario = load(path, text, {"gravitational_waves.file": "e"})
    assert scenario.orbits.files == [str(path.parent / "a"), str(path.parents[1] / "b"), "/c"]
    assert scenario.meteoroids.catalogue == str(Path.home() / "d")
    assert scenario.gravitational_waves.file == str(Path.cwd() / "e")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\n", "is empty"),
        ("seed =\u00a01\n", "use plain spaces"),
        ("durration = 5", "durration: unknown key; did you mean 'duration'"),
        ("[tdi]\nsolver = 'rk4'", "tdi.solver: unknown key; did you mean 'dynamics.solver'"),
        ("duration = '100'", "duration: must be a valid number, not '100'"),
        ("duration = nan", "duration: must be a finite number"),
        ("duration = true", "duration: must be a valid number"),
        ("seed = 1.5", "seed: must be a valid integer"),
        ("tdi = 3", "tdi: must be a table"),
        ("[[impacts]]\ntime = 1", r"impacts\[0\].momentum: is required"),
        ("[[impacts]]\ntime = 1\nmomentum = [1, 2]", r"impacts\[0\].momentum: must be 3 numbers"),
        ("orbits.files = ['a', 'b']", "orbits.files: must be three files"),
        ("seed = 1\nseed = 2\n", "line 2.*'seed = 2'"),
        ("duration = 100,5\n", "use a decimal point"),
        ("start = \u22121\n", "use - as the minus sign"),
        ("orbits.model = \u201ckeplerian\u201d\n", "use straight quotes"),
        ('gravitational_waves.file = "C:\\Users\\gw.h5"\n', "between single quotes"),
        ('gravitational_waves.file = "a\\u0000"', "must be a valid path"),
        (b"seed = 1\n\0\0\x01\x02" + b"binary" * 9, "not a text file"),
        ("x = " + "[" * 100_000, "nested deeper than the limit of 8"),
        ("x = " + "{a = " * 9 + "1" + "}" * 9, "nested deeper"),
        ("a." * 100_000 + "a = 1", "nested deeper"),
        ("[" + '"a".' * 100_000 + "a]", "nested deeper"),
        ('x = ["""\n""", {' + "a." * 100_000 + "a = 1}]", "nested deeper"),
        ("x = ['''\n''', " + "[" * 100_000, "nested deeper"),
        ("seed = 0x" + "f" * 9000, "more than 400 digits"),
        ("k" * 100_000 + " = 1", "unknown key"),
    ],
    ids=range(27),
)
def test_a_bad_file_gets_one_short_line(path, content, words):
    with pytest.raises(InputError, match=f"my.toml: .*{words}") as refusal:
        load(path, content)
    assert len(str(refusal.value)) < 500 and "\n" not in str(refusal.value)


def test_brackets_and_dots_in_text_are_not_nesting(path):
    name = "[" * 20 + ".a" * 20
    for quote in ("'", '"', "'''", '"""'):
        scenario = load(path, f"# {name}\ngravitational_waves.file = {quote}{name}{quote}")
        assert Path(scenario.gravitational_waves.file).name == name


def test_a_file_over_the_limit_is_refused_unread(path, monkeypatch):
    path.write_bytes(b"#" * (SIZE_LIMIT + 1))
    monkeypatch.delattr(Path, "read_bytes")
    with pytest.raises(InputError, match="over the limit of 4 MB"):
        Scenario.load(path)


def test_a_path_that_toml_cannot_hold_is_refused():
    with pytest.raises(InputError, match=r"gravitational_waves.file: must be a path in UTF-8"):
        Scenario.load("science", {"gravitational_waves.file": "caf\udce9.h5"})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=2e4", 2e4),
        (" k = false ", False),
        ("k=rk4", "rk4"),
        ("k=out/a=b#1.h5", "out/a=b#1.h5"),
        ("k=[laser, 2]", ["laser", 2]),
        ("k=[]", []),
        ("k=[{time=1}]", [{"time": 1}]),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text) == ("k", value)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_survive_the_round_trip(path, preset):
    assert load(path, Scenario.load(preset).to_toml()) == Scenario.load(preset)


NAME = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1)
VALID = st.fixed_dictionaries(
    {},
    optional={
        "duration": st.floats(10, 1e9),
        "seed": st.integers(0, 2**63 - 1),
        "orbits.files": st.lists(NAME, min_size=3, max_size=3),
        "gravitational_waves.file": NAME,
        "gravitational_waves.origin": st.floats(-1e11, 1e11) | st.just("auto"),
        "noise.sources": st.lists(st.sampled_from(["solar", "laser", "thrust"])),
        "couplings.ttl": st.floats(-1e-2, 1e-2).map(lambda value: np.full((6, 4), value)),
        "tdi.use_tmi": st.booleans(),
        "impacts": st.lists(
            st.fixed_dictionaries(
                {"time": st.floats(0, 9), "momentum": st.lists(st.floats(-1, 1), min_size=3, max_size=3)},
                optional={"spacecraft": st.integers(1, 3)},
            ),
            max_size=3,
        ),
    },
)


@given(VALID)
def test_any_scenario_survives_the_round_trip(path, changes):
    scenario = Scenario.load("science", changes)
    assert load(path, scenario.to_toml()) == scenario


def dotted(table, prefix=""):
    for key, value in enumerate(table) if isinstance(table, list) else table.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict) or key == "impacts":
            yield from dotted(value, f"{prefix}{key}.")


KEYS = list(dotted(tomllib.loads(WHOLE)))
ANYTHING = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=8,
)


def assert_refused_or_sound(path, read):
    try:
        scenario = read()
    except InputError as error:
        assert len(str(error)) < 600
    else:
        assert load(path, scenario.to_toml()) == scenario


@given(st.sampled_from(KEYS), ANYTHING)
def test_any_value_of_any_key_is_refused_or_sound(path, key, value):
    assert_refused_or_sound(path, lambda: Scenario.load("meteoroid", {key: value}))


@given(
    st.integers(0, len(WHOLE)), st.integers(0, 200), st.binary(max_size=4) | st.sampled_from([b"[", b'"""'])
)
def test_any_damage_to_a_file_is_refused_or_sound(path, at, lost, added):
    assert_refused_or_sound(
        path, lambda: load(path, WHOLE[:at].encode() + added + WHOLE[at + lost :].encode())
    )


@given(st.sampled_from(KEYS) | st.text("ab.[]01", max_size=8), st.text("[]{},='\"1e.-a \n", max_size=10))
def test_any_assignment_is_refused_or_sound(path, key, value):
    assert_refused_or_sound(
        path, lambda: Scenario.load("meteoroid", dict([parse_assignment(f"{key}={value}")]))
    )
