"""The spellings of the units that we read."""

import pytest
from hypothesis import given, settings, strategies

from dragfree import InputError
from dragfree.reading.spreadsheets import read_table
from dragfree.reading.units import conversion, factor_to, same_unit

FLUX = "1/m^2/year"
SPELLINGS = {
    FLUX: "1/m²/yr|m⁻² yr⁻¹|m^-2 y^-1|m-2 a-1|1/(m2 year)|1/m2 yr|#/m²/yr|(m² yr)^-1|m**-2*yr**-1|/m2/yr|"
    r"impacts per square metre per year|hits/sq m/yr|yr-1.m-2|"
    r"$\mathrm{m}^{-2}\cdot\mathrm{yr}^{-1}$|1/M2/YEAR",
    "s": "s|sec|secs|Seconds|S",
    "m": "m|metres|Meter",
    "N s": "Ns|N·s|N*s|N.s|N-s|NS|N sec|Nsec|newton seconds|kg m/s|kgm/s|kg m s-1|kg·m·s⁻¹|kg ms^-1|kg*m/sec",
    "N m s": "Nms|N·m·s|Nm s|N-m-s|N s m|m N s|kg m²/s|kgm2/s|kg m^2 s^-1|newton metre seconds|NMS",
    "Hz": "hertz|1/s|s^-1",
    "m/s^2/sqrt(Hz)": "m s-2 Hz-1/2|m/s²/√Hz|m s^-2 Hz^(-1/2)|m/s2/rtHz|m s^-2 Hz^-0.5|m/(s^2 sqrt(Hz))",
}
OTHERS = {
    FLUX: "1/m2/s|1/cm2/yr|1/km²/yr|m2/yr|1/m2/day|1/m/yr|1/m2|1/m2/Myr|1e-3/m2/yr|10/m2/yr|1/m2/yr/sr",
    "s": "ms|Ms|ns|min|1/s|d|yr|10 s|1e3 s|10^3 s|0.1 s|s2|1000s",
    "m": "mm|nm|Mm|µm|km|cm|m2|1/m|11 m|1.1 m",
    "N s": "mNs|mN s|µN s|uNs|kN s|N|N/s|N m s|g m/s|kg km/s|kg m/s2|nN s",
    "N m s": "mN s|mNs|mNms|N mm s|N s|N m|Nm/s|N m ms",
    "Hz": "mHz|MHz|rad/s|s",
}
#: The factors are from the definitions of the prefixes, the hour, the Julian year and the au.
FACTORS = {
    "s": {"ms": 1e-3, "ns": 1e-9, "Ms": 1e6, "min": 60, "Hours": 3600, "d": 86400, "yr": 31557600}
    | {"10³ s": 1e3, "10^3 s": 1e3, "1000s": 1e3, "0.1 s": 0.1, "milliseconds": 1e-3},
    "m": {"µm": 1e-6, "um": 1e-6, r"$\mu$m": 1e-6, "Mm": 1e6, "AU": 149597870700, "Millimetres": 1e-3},
    "Hz": {"mHz": 1e-3, "MHz": 1e6, "1/min": 1 / 60, "ms^-1": 1e3},
    "m/s": {"km/s": 1e3, "ms^-1": 1, "pm s⁻¹": 1e-12, "km/h": 1 / 3.6, "AU/day": 149597870700 / 86400},
    "N s": {"mNs": 1e-3, "µN·s": 1e-6, "nN s": 1e-9, "g m/s": 1e-3, "kg km/s": 1e3},
    "N m s": {"mNms": 1e-3, "N mm s": 1e-3, "uN m s": 1e-6},
    "m/sqrt(Hz)": {"pm/sqrt(Hz)": 1e-12, "nm/√Hz": 1e-9, "pm / Hz(1/2)": 1e-12, "m/sqrt(mHz)": 1e3**0.5},
    "rad/sqrt(Hz)": {"nrad/rtHz": 1e-9, "deg/sqrt(Hz)": 0.017453292519943295},
    "m/s^2/sqrt(Hz)": {"m / (Hz(1/2) s2)": 1, "fm s^-2 Hz^-1/2": 1e-15, "ms-2/√Hz": 1}
    | {"10⁻¹⁵ m/s²/√Hz": 1e-15},
    "(m/s^2)^2/Hz": {"fm2 / (Hz s4)": 1e-30, "(pm/s²)²/Hz": 1e-24},
    FLUX: {"1/m2/s": 31557600, "1/cm2/yr": 1e4, "#/km²/day": 365.25e-6, "1e-3/m2/yr": 1e-3},
}
MISFITS = {
    "s": "m|1/s|s2|MS|UTC|0 s|x10^3 s|s 10|s/1000|10-3 s",
    "Hz": "rad/s|MHZ|mhz|dex(Hz)|log Hz",
    "N m s": "mNs|N m|N m ms2",
    "N m/sqrt(Hz)": "nm/sqrt(Hz)",
    "m/sqrt(Hz)": "m|m2/Hz|Nm/sqrt(Hz)|dB|rad/sqrt(Hz)",
}


def pairs(table):
    return [(typed, unit) for unit, spellings in table.items() for typed in spellings.split("|")]


def read(tmp_path, text, unit):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return list(read_table(tmp_path / "a.csv", {"x": unit, "n": ""}).columns["x"])


def test_usual_spellings_are_read_in_a_heading_or_in_a_row(tmp_path):
    for typed, unit in pairs(SPELLINGS):
        for header in (f"x [{typed}],n", f"x ({typed}),n", f"x / {typed},n", f"x,n\n{typed},-"):
            if header != "x,n\n#/m²/yr,-":  # a comment
                assert read(tmp_path, f"{header}\n47,1\n", unit) == [47], header
    assert read(tmp_path, "x/m²/yr,n\n47,1\n", FLUX) == [47]


def test_other_units_are_converted_or_refused_wherever_they_stand(tmp_path):
    for typed, unit in pairs(OTHERS):
        assert not same_unit(typed, unit), typed
        for header in (f"x [{typed}],n", f"x,n\n{typed},", f"x,n\n# [{typed}],-"):
            if factor := factor_to(typed, unit):
                assert read(tmp_path, f"{header}\n47,1\n", unit) == [47 * factor], header
            else:
                with pytest.raises(InputError, match="column x"):
                    read(tmp_path, f"{header}\n47,1\n", unit)


def test_units_are_converted():
    for unit, factors in FACTORS.items():
        for typed, factor in factors.items():
            assert conversion(typed, unit) == pytest.approx(factor, rel=1e-14, abs=0), typed


def test_units_that_do_not_fit_are_refused():
    assert not [(typed, unit) for typed, unit in pairs(MISFITS) if factor_to(typed, unit)]
    with pytest.raises(InputError, match="'km' cannot be converted to s"):
        conversion("km", "s")
    with pytest.raises(InputError, match="'MHZ' is not known"):
        conversion("MHZ", "Hz")


def test_a_first_row_of_ones_is_data(tmp_path):
    assert read(tmp_path, "x,n\n1,1\n2,1\n", "1") == [1, 2]


@settings(deadline=None)
@given(strategies.text("ms12/^-+()[]{}.* ²√Hz", max_size=120))
def test_no_text_breaks_the_parser(text):
    assert factor_to(text, "kg") is None


def test_full_width_brackets_and_points(tmp_path):
    assert read(tmp_path, "x\uff08s\uff09,n\n\uff11\uff0e\uff15,1\n", "s") == [1.5]
