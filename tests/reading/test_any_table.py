"""Every kind of table, saved in random ways, gives the clean one's values or a refusal with its cause."""

import random
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest

from dragfree.errors import InputError
from dragfree.events.catalogue import read_catalogue
from dragfree.events.glitch_catalogue import read_glitches, read_shapes
from dragfree.formation.debris import read_flux
from dragfree.reading.columns import Stated
from dragfree.reading.spectra import read_spectrum


class Quantity(NamedTuple):
    names: str
    units: dict  # each spelling with its size, by hand; the first is the expected one
    values: list


SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "min": 60, "h": 3600, "hours": 3600, "d": 86400}
MOMENTA = {"N s": 1, "Ns": 1, "kg m/s": 1, "mN s": 1e-3, "µN·s": 1e-6, "uNs": 1e-6}
TURNS = {"N m s": 1, "Nms": 1, "kg m^2/s": 1, "mN m s": 1e-3, "µN·m·s": 1e-6}
TIME = Quantity("time|t", SECONDS, [900.0, 12.5, 86400.25])
VELOCITY = Quantity(
    "velocity", {"m/s": 1, "m s-1": 1, "pm/s": 1e-12, "nm s^-1": 1e-9}, [3e-12, -1.5e-12, 7e-11]
)
DECAY = Quantity("decay", SECONDS, [20.0, 0.0, 310.5])
FREQUENCY = Quantity("frequency|freq|f", {"Hz": 1, "1/s": 1, "mHz": 1e-3, "µHz": 1e-6}, [1e-4, 3.5e-3, 0.25])
ASD = {"m/s^2/sqrt(Hz)": 1, "m / (Hz(1/2) s2)": 1, "fm/s²/√Hz": 1e-15, "pm s^-2 Hz^-1/2": 1e-12}
PSD = {"m^2/s^4/Hz": 1, "(m/s^2)^2/Hz": 1, "fm2 s-4 Hz-1": 1e-30}
LEVELS = np.array([1.25e-14, 3e-15, 2.5e-15])
FLUXES = {"1/m^2/year": 1, "m-2 yr-1": 1, "1/m²/s": 31557600, "1/cm^2/yr": 1e4}


def spectrum(path, headings):
    return read_spectrum(path, "m/s^2", Stated("noise.table_columns.test_mass", headings))


def psd(path, headings):
    frequency, asd = spectrum(path, headings)
    return frequency, asd**2


KINDS = {
    "asd": (spectrum, [FREQUENCY, Quantity("asd", ASD, LEVELS)]),
    "psd": (psd, [FREQUENCY, Quantity("psd", PSD, LEVELS**2)]),
    "glitches": (read_glitches, [TIME, Quantity("mosa|test mass", {}, [12, 31, 23]), VELOCITY, DECAY]),
    "shapes": (read_shapes, [VELOCITY, DECAY]),
    "impacts": (
        read_catalogue,
        [
            TIME,
            Quantity("spacecraft|sc", {}, [1, 3, 2]),
            *(Quantity(f"p{x}|P_{x}", MOMENTA, [i * 1e-5, -2.5e-4, 0]) for i, x in enumerate("xyz", 1)),
            *(Quantity(f"h{x}|H_{x}", TURNS, [-4e-4, i * 3e-6, 1e-3]) for i, x in enumerate("xyz", 1)),
        ],
    ),
    "debris": (
        read_flux,
        [
            Quantity("diameter|size", {"m": 1, "mm": 1e-3, "cm": 1e-2, "µm": 1e-6}, [1e-4, 1e-3, 0.01]),
            Quantity("flux", FLUXES, [47.5, 0.125, 1e-5]),
        ],
    ),
}
EXTRAS = [
    Quantity(name, {"ms": 1}, [0.5, 7, 1e3]) for name in ("error", "snr", "rise", "lower bound", "-Sigma")
]
TITLES = ["Run 7 of the campaign", "made on 2035-01-02", "A list, version two", "", "Year: 2032  a = 6850.0"]
HEADINGS = ["{} [{}]", "{} ({})", "{}[{}]", "{} / {}", "{} in {}", "{}_{}"]
WHERE = ["nowhere", "heading", "heading", "row", "comment row", "remarks", "ecsv", "setting"]
CAUSE = re.compile(
    r"row \d+.*(ambiguous|not clear which|do not line up|has no column|cells|the unit)|no header row"
)


def saved(rng, quantities):
    """Return the bytes of a table in a random form, and the headings that its user would state."""
    where, delimiter = rng.choice(WHERE), rng.choice([",", ", ", ";", "\t", " ", "   ", " | "])
    delimiter = rng.choice(", ") if where == "ecsv" else delimiter
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    columns = quantities + rng.sample(EXTRAS, rng.choice([0, 0, 1, 2]))
    columns = rng.sample(columns, len(columns)) if rng.random() < 0.5 else columns
    case = rng.choice([str, str, str.upper, str.title])
    names = [case(rng.choice(column.names.split("|"))) for column in columns]
    choices = [
        [u for u in column.units if encoding != "cp1252" or "√" not in u] or [""] for column in columns
    ]
    units = [each[0] if where == "nowhere" else rng.choice(each) for each in choices]
    form, mark = rng.choice(["{:.15g}", "{:.14e}", "{:.14E}"]), "."
    if "," not in delimiter and where != "ecsv" and rng.random() < 0.25:
        mark = ","
    label = rng.choice(["", "tm_"])

    def cell(column, unit, value):
        if not unit:
            return label * (value > 10) + str(value)
        return form.format(value / column.units[unit]).replace(".", mark)

    rows = [delimiter.join(cell(c, u, c.values[i]) for c, u in zip(columns, units)) for i in range(3)]
    rows.insert(rng.randrange(1, 4), rng.choice(["", "# checked by hand"]))
    heading, comment = rng.choice(HEADINGS), rng.choice(["", "", "# ", "#", "% "])
    headings = [heading.format(name, unit) if unit else name for name, unit in zip(names, units)]
    head = [comment + delimiter.join(headings if where == "heading" else names)]
    if where in ("row", "comment row"):
        bracket = rng.choice(["[{}]", "[{}]", "({})", "{}"])
        head.append("# " * (where != "row") + delimiter.join(bracket.format(u) if u else "-" for u in units))
    elif where == "remarks":
        remark = rng.choice(["# {1} in {2}", "# column {0}: {1} [{2}]", "# {1}: {2}"])
        head[:0] = [remark.format(i, *pair) for i, pair in enumerate(zip(names, units), 1) if pair[1]]
    elif where == "ecsv":
        described = [f"# - {{name: {n}, unit: '{u}', datatype: float64}}" for n, u in zip(names, units)]
        own = delimiter.join(f'"{name}"' if " " in name else name for name in names)
        head = ["# %ECSV 1.0", "# ---", "# datatype:", *described, "# schema: astropy-2.0", own]
    elif where == "setting":
        head = []
    if where != "ecsv":
        head[:0] = [rng.choice(["", "# "]) + title for title in rng.sample(TITLES, rng.randrange(3))]
    lines = head + rows
    if rng.random() < 0.1:
        lines = ["Here is the table:", "```csv", *lines, "```", "Tell me if it fails."]
    stated = [f"{n} [{u}]" if u else n for n, u in zip(names, units)] * (where == "setting")
    return rng.choice(["\n", "\r\n", "\r"]).join([*lines, ""]).encode(encoding), stated


def campaign(path, kind, count):
    """Return how many of ``count`` random forms were read, and how many refused. A wrong value fails."""
    (read, quantities), outcomes = KINDS[kind], Counter()
    for trial in range(count):
        content, stated = saved(random.Random(f"{kind} {trial}"), quantities)
        path.write_bytes(content)
        try:
            values = np.column_stack(read(str(path), stated))
        except InputError as refusal:
            assert CAUSE.search(str(refusal)), (trial, content)
            outcomes["refused"] += 1
        else:
            clean = np.column_stack([quantity.values for quantity in quantities])
            np.testing.assert_allclose(values, clean, rtol=1e-13, atol=0, err_msg=f"{trial}: {content}")
            outcomes["read"] += 1
    return outcomes


@pytest.mark.parametrize("kind", KINDS)
def test_random_forms_give_the_clean_values_or_name_the_cause(tmp_path, kind):
    assert campaign(tmp_path / "table.txt", kind, 150)["read"] >= 0.95 * 150
