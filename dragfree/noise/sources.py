"""The declaration of every noise. Settings, tables, series, budget and ground all follow from this list.

The fields are explained in ``levels.py``. A name is also the key of a random stream, so it never changes,
and neither do the levels that share a source. docs/extending/noise.md adds a noise.
"""

from functools import partial

from dragfree.noise.levels import Knee, Level
from dragfree.noise.shapes import Polynomial, PowerLaw, acceleration, readout

READOUT_KNEE = Knee(
    "readout_knee", 2e-3, "Hz; readout and backlink rise as 1/f^2 below it (LISA Instrument 2.3)"
)
_TEST_MASS_KNEES = (
    Knee("test_mass_knee", 4e-4, "Hz; test_mass rises as 1/f below it (LISA Instrument 2.3)"),
    Knee("test_mass_upturn", 8e-3, "Hz; and as f^2 above this (LISA Instrument 2.3); 0 for never", 1e-5, 1e3),
    Knee("test_mass_flicker", 0.0, "Hz; adds test_mass^2 times this / f to the PSD", most=1e-2),
)
_POSE, _WRENCH = ("m",) * 3 + ("rad",) * 3, ("N",) * 3 + ("N m",) * 3

_path = partial(Level, unit="m", part="beatnotes", on=True, shape=readout, knees=(READOUT_KNEE,), most=1)
_carrier = partial(_path, description="m, readout (LISA Instrument 2.3)", source="readout")
_sideband = partial(_carrier, part="chain", tabulated=())

# fmt: off
_DECLARED = (
    Level(
        "laser", 30.0, "Hz", "Hz (LISA Instrument 2.3)", "beatnotes",
        on=True, most=1e12, instrument="laser_asds", imported_knee="laser_knee",
    ),
    _carrier("isi", 6.35e-12, enters=("isi",), instrument="oms_sci_carrier_asds"),
    _carrier("tmi", 1.42e-12, enters=("tmi",), instrument="oms_tmi_carrier_asds"),
    _carrier("rfi", 3.32e-12, enters=("rfi",), instrument="oms_ref_carrier_asds"),
    _path(
        "backlink", 3e-12, description="m (LISA Instrument 2.3)",
        enters=("tmi", "rfi"), instrument="backlink_asds", imported_knee="backlink_knee",
    ),
    Level(
        "test_mass", 2.4e-15, "m/s^2", "m/s^2 along x (LISA Instrument 2.3)", "loop",
        on=True, shape=acceleration, knees=_TEST_MASS_KNEES, enters=("test_mass",), most=1,
        instrument="testmass_asds", imported_knee="test_mass_relaxation",
    ),
    Level(
        "thrust", [2.2e-7, 1.3e-7, 3.6e-7, 7.7e-8, 6.9e-8, 1.3e-7], _WRENCH,
        "N, N m (Heisenberg 2023, Table II)", "loop",
        on=True, owner="spacecraft", tabulated=(0, 1, 2),
    ),
    Level(
        "ifo", [1e-12, 2e-9, 2e-9], ("m", "rad", "rad"), "m, rad: x, eta, phi (Table II)", "loop",
        source="sensing", on=True,
    ),
    Level(
        "grs", [1.8e-9, 1.8e-9, 3e-9, 1.2e-7, 1.2e-7, 1.2e-7], _POSE,
        "m, rad (Table II; eta, phi: Vidano 2022)", "loop",
        source="sensing", on=True, tabulated=(0, 1, 2),
    ),
    Level(
        "dws", 2e-10, "rad", "rad, long-arm DWS (Table II)", "loop",
        source="sensing", on=True, instrument="dws_asds",
    ),
    Level(
        "electrodes", [0.0, 6e-15, 1e-14, 1e-15, 1e-15, 1e-15], _WRENCH, "N, N m (Table II)", "loop",
        source="actuation", on=True, tabulated=(1, 2),  # no electrode pushes along x
    ),
    Level("mosa", 1e-11, "N m", "N m, pointing mechanism (assumed)", "loop", source="actuation", on=True),
    Level(
        "solar", 5e-4, "1", "relative fluctuation of sunlight, white (assumed)", "loop",
        on=True, owner="spacecraft",
    ),
    Level(
        "actuation_gain", 0.0, "1",
        "relative, of each electrode's voltage at 1 mHz, times f^-1/2 (assumed); Pathfinder's 3e-6 to 8e-6",
        "loop", source="actuation", on=True, shape=partial(PowerLaw, -1 / 2, 1e-5, 1e-3), most=1e-2,
    ),
    # The two power laws turn white where those of LISA Instrument 2.3 do.
    Level(
        "clock", 6.32e-14, "1", "fractional frequency at 1 Hz, times f^-1/2 (LISA Instrument 2.3)", "chain",
        owner="spacecraft", shape=partial(PowerLaw, -1 / 2, 1e-5), most=1e-9, instrument="clock_asds",
    ),
    Level(
        "modulation", [5.2e-14] * 3 + [5.2e-13] * 3, "1",
        "fractional at 1 Hz, times f^1/3, of each MOSA (LISA Instrument 2.3)", "chain",
        shape=partial(PowerLaw, 1 / 3, 5e-5), most=1e-9, tabulated=(0, 1, 2, 3, 4, 5),
        instrument="modulation_asds",
    ),
    _sideband("isi_sideband", 1.25e-11, instrument="oms_sci_usb_asds"),
    _sideband("tmi_sideband", 3.38e-12, instrument="oms_tmi_usb_asds", share=None),
    _sideband("rfi_sideband", 7.9e-12, instrument="oms_ref_usb_asds"),
    Level(
        "ranging", 3e-9, "s", "s (LISA Instrument 2.3)", "chain",
        shape=Polynomial, most=1e-5, instrument="ranging_asds",
    ),
    Level(
        "time_correlation", 1e-3, "s", "s, the deviation of each one (LISA Instrument 2.3)", "chain",
        owner="spacecraft", shape=None, most=0.1, tabulated=(), share=None,
        instrument="moc_time_correlation_asds",
    ),
    Level(
        "reciprocal_backlink", 1.7e-9, "m", "m, white (LISA Instrument 2.3)", "chain",
        owner="spacecraft", most=1, tabulated=(), share="backlink", instrument="reciprocal_backlink_asds",
    ),
)
# fmt: on

LEVELS = {level.name: level for level in _DECLARED}
LOOP_LEVELS, BEAT_LEVELS, CHAIN_LEVELS = (
    {level.name: level for level in _DECLARED if level.part == part}
    for part in ("loop", "beatnotes", "chain")
)
#: The noises that reach the beat notes with no loop and no chain: those of the paths and the test masses.
ADDITIVE_LEVELS = {level.name: level for level in _DECLARED if level.enters}
#: The entries that ``noise.sources`` can have, in the order in which it stores them.
SOURCES = tuple(dict.fromkeys(level.source for level in _DECLARED))
DEFAULT_SOURCES = tuple(dict.fromkeys(level.source for level in _DECLARED if level.on))
#: The sources that act in the flight. The others act in the beat notes.
LOOP_SOURCES = {level.source for level in LOOP_LEVELS.values()}
#: The sources that ask for the measurement chain.
CHAIN_SOURCES = tuple(name for name in CHAIN_LEVELS if name in SOURCES)
#: The sources that LISA Instrument simulates too. It has no loop, so its test masses are free.
INSTRUMENT_SOURCES = tuple(
    {level.source: None for level in _DECLARED if level.instrument and (level.part != "loop" or level.enters)}
)
