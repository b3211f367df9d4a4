"""Settings of measurements that are read from a file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from dragfree.scenario.conditions import one_of
from dragfree.scenario.fields import FileName, Section, setting, shaped, within
from dragfree.scenario.noise import shapes
from dragfree.scenario.roles import Role


def _as_unit(value: object) -> object:
    return {"1": "1", "1.0": "1", "hz": "Hz"}.get(str(value).lower(), value)


#: The keys that describe imported TDI.
TDI_KEYS = ("content", "unit", "laser_frequency", "sign", "band")
#: A frequency for each MOSA, or none.
Knees = Annotated[list[float], shaped((6,), or_empty=True), within(0, 1)]


class Measurements(Section):
    """Beat notes or TDI from a file, in place of simulated ones. `dragfree import` fills this in."""

    role, stage = Role.INSTRUMENT, "beatnotes"

    file: FileName = setting("", "of LISA Instrument 2.3, Mojito L1 or a data challenge")
    content: Literal["beatnotes", "xyz", "etas"] = setting(
        "beatnotes", "what is taken from the file; or 'xyz', 'etas'", stage="tdi"
    )
    unit: Annotated[Literal["", "1", "Hz"], BeforeValidator(_as_unit)] = setting(
        "", "of its TDI or etas: '1' for fractional frequency, or 'Hz'", stage="tdi"
    )
    laser_frequency: float = setting(
        0.0,
        "Hz, by which they are divided",
        ge=0,
        le=1e16,
        stage="tdi",
        needs=one_of("measurements.unit", "Hz"),
    )
    sign: Literal[1, -1] = setting(1, "or -1, if theirs is opposite to pytdi's", stage="tdi")
    band: float = setting(
        0.0, "Hz, up to which their filter is flat; 0 if it is like ours", ge=0, le=2, stage="tdi"
    )
    orbits: bool = setting(True, "it was made on the scenario's orbits; false takes the arms from its ranges")
    laser_knee: float = setting(
        0.0, "Hz; the file's laser noise rises as 1/f^2 below it", ge=0, le=1, needs=shapes("laser")
    )
    backlink_knee: Knees = setting(
        [], "Hz, of each MOSA's backlink, if not noise.readout_knee", needs=shapes("backlink")
    )
    test_mass_relaxation: Knees = setting(
        [], "Hz; each test mass's noise rises by a further 1/f^2 below it", needs=shapes("test_mass")
    )

    @property
    def holds_tdi(self) -> bool:
        """Return whether the file gives TDI or etas, so that the run has no dynamics and no beat notes."""
        return self.content != "beatnotes"

    def _check_tdi(self, keep: list[str]) -> None:
        if not (self.file and self.unit and self.orbits):
            raise ValueError(
                f"measurements.content: {self.content!r} needs measurements.file, its unit and its orbits"
            )
        if self.unit == "Hz" and self.laser_frequency < 1e13:
            raise ValueError("measurements.laser_frequency: must be given in Hz, such as 2.816e14")
        if 0 < self.band < 1e-3:
            raise ValueError("measurements.band: must be 0, or at least 1e-3 Hz")
        if {"dynamics", "beatnotes"} & set(keep):
            raise ValueError("output.keep: cannot hold dynamics or beatnotes, which imported TDI lacks")

    def check(self, solver: str, keep: list[str], ambiguity: float, added: bool) -> None:
        """Refuse the settings of other sections that would be false of a file's measurements."""
        if self.holds_tdi:
            self._check_tdi(keep)
        elif idle := [*self.model_dump(include=set(TDI_KEYS), exclude_defaults=True)]:
            raise ValueError(f"measurements.{idle[0]}: describes imported TDI, and this run has none")
        if not self.file:
            if not self.orbits:
                raise ValueError("measurements.orbits: can be false only with measurements.file")
            if knees := [*self.model_dump(exclude_defaults=True)]:
                raise ValueError(
                    f"measurements.{knees[0]}: the knees describe the noise in measurements.file; "
                    "to simulate such a shape, use noise.tables"
                )
            return
        if solver != "none":
            raise ValueError(
                "dynamics.solver: must be 'none' with measurements.file, which no flight changes"
            )
        if added:
            raise ValueError(
                "measurements.file: no gravitational waves, and no file of glitches, can be added to it"
            )
        if not self.orbits and {"orbits", "frames"} & set(keep):
            raise ValueError(
                "output.keep: cannot hold orbits or frames, as those of the measurements are unknown"
            )
        if not self.orbits and ambiguity:
            raise ValueError("ranging.ambiguity: cannot be resolved without the orbits of the measurements")
