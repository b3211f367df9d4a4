"""The scenario: everything that decides a run."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from pathlib import Path
from typing import ClassVar, Self

from pydantic import model_validator

from dragfree.cards import Card
from dragfree.constellation import MOSAS, MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.errors import InputError, blaming
from dragfree.noise.sources import CHAIN_SOURCES
from dragfree.scenario.as_built import AsBuilt, Dispersions
from dragfree.scenario.chain import CHAIN_SECTIONS, Clocks, Electronics, Lasers, Ranging
from dragfree.scenario.dispersions import draws
from dragfree.scenario.failures import Failure
from dragfree.scenario.fields import Section, Seed, setting
from dragfree.scenario.gaps import Gap, GapSchedule
from dragfree.scenario.glitches import Glitches
from dragfree.scenario.impacts import Impact, Meteoroids
from dragfree.scenario.measurements import Measurements
from dragfree.scenario.noise import Noise
from dragfree.scenario.orbits import Orbits
from dragfree.scenario.overrides import (
    PARTS,
    Changes,
    Overrides,
    built_overrides,
    changed,
    checked,
    checked_as_built,
    spacecraft_of,
    without,
)
from dragfree.scenario.overview import changed_settings
from dragfree.scenario.presets import preset_values
from dragfree.scenario.recovery import Recovery
from dragfree.scenario.requirements import JUDGED, Requirements
from dragfree.scenario.roles import Role
from dragfree.scenario.signals import Disturbance, Guidance
from dragfree.scenario.stages import Dynamics, Execution, Output, Spectra, Tdi
from dragfree.scenario.validation import load
from dragfree.scenario.vehicle import Control, Couplings, Hardware, Spacecraft, check_inertias, check_mosas
from dragfree.scenario.waves import GravitationalWaves
from dragfree.scenario.writer import to_toml


class Scenario(Section):
    """Everything that decides a run, in SI units.

    Build one from keywords, ``Scenario(duration=2e4, tdi={"use_tmi": False})``, or with ``load``. A section
    is given as a dictionary, and read as an attribute: ``scenario.tdi.use_tmi``. A scenario never changes, so
    ``replace`` gives a new one. See docs/reference/keys.md for every key, with its unit and default.
    In a notebook, a scenario shows the keys that differ from their defaults.

    Raises:
        ValidationError: Pydantic's, which is a ValueError. It lists every keyword that is unknown or unfit.
    """

    duration: float = setting(1e5, "s", ge=10, le=1e9, role=Role.INSTRUMENT, stage="orbits")
    start: float = setting(
        86400.0, "s after the first epoch of the orbits", ge=0, le=1e10, role=Role.INSTRUMENT, stage="orbits"
    )
    seed: Seed = setting(1, "of every random stream", role=Role.SECRET, stage="dynamics")
    orbits: Orbits = Orbits()
    dynamics: Dynamics = Dynamics()
    noise: Noise = Noise()
    couplings: Couplings = Couplings()
    spacecraft: Spacecraft = Spacecraft()
    hardware: Hardware = Hardware()
    control: Control = Control()
    as_built: AsBuilt = AsBuilt()
    dispersions: Dispersions = Dispersions()
    overrides: Overrides = setting(
        {},
        "Keys of noise, couplings, spacecraft, hardware, control and as_built, for one spacecraft or MOSA.",
        role=Role.INSTRUMENT,
        stage="dynamics",
    )
    guidance: list[Guidance] = setting([], "", role=Role.KNOWN_EVENT, stage="dynamics")
    disturbances: list[Disturbance] = setting([], "", role=Role.EVENT, stage="dynamics")
    impacts: list[Impact] = setting([], "", role=Role.EVENT, stage="dynamics")
    failures: list[Failure] = setting([], "", role=Role.EVENT, stage="dynamics")
    meteoroids: Meteoroids = Meteoroids()
    glitches: Glitches = Glitches()
    recovery: Recovery = Recovery()
    lasers: Lasers = Lasers()
    clocks: Clocks = Clocks()
    ranging: Ranging = Ranging()
    electronics: Electronics = Electronics()
    measurements: Measurements = Measurements()
    gravitational_waves: GravitationalWaves = GravitationalWaves()
    gaps: list[Gap] = setting([], "", role=Role.KNOWN_EVENT, stage="tdi")
    gap_schedule: GapSchedule = GapSchedule()
    tdi: Tdi = Tdi()
    spectra: Spectra = Spectra()
    output: Output = Output()
    execution: Execution = Execution()
    requirements: Requirements = setting([], "", role=Role.OUTPUT, stage="none", needs=JUDGED, max_length=64)

    #: Whether these are the settings of the study that judges ``requirements``.
    judges_requirements: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        for key, entry in self.entries():
            if (time := getattr(entry, "time", 0)) >= self.duration:
                raise ValueError(f"{key}.time: {time:g} s is not within the duration")
        for i, gap in enumerate(self.gaps):
            if gap.start >= self.duration:
                raise ValueError(f"gaps[{i}].start: {gap.start:g} s is not within the duration")
        for key in ("guidance", "disturbances"):
            for i, signal in enumerate(getattr(self, key)):
                if (signal.frequency or 0) >= self.dynamics.rate / 2:
                    raise ValueError(f"{key}[{i}].frequency: must be below half of dynamics.rate")
                if signal.stop is not None and signal.stop <= (signal.start or 0):
                    raise ValueError(f"{key}[{i}].stop: must be after start")
        for key in ("guidance", "disturbances", "impacts", "failures"):
            if getattr(self, key) and self.dynamics.solver == "none":
                raise ValueError(f"{key}: nothing can move when dynamics.solver is 'none'")
        self._check_parts()
        # Imported TDI gains no waves, but its model may count a foreground and a background.
        modelled = {"foreground", "background"} if self.measurements.holds_tdi else set()
        self.measurements.check(
            self.dynamics.solver,
            [*self.output.keep],
            self.ranging.ambiguity,
            bool(set(self.gravitational_waves.kinds) - modelled or self.glitches.file),
        )
        if self.orbits.model == "tianqin" and not self.orbits.files and self.orbits.arm_length > 5e8:
            raise ValueError(
                "orbits.arm_length: must be at most 5e8 m for 'tianqin', to stay within the Moon's orbit; "
                "the preset tianqin has 1.732e8 m"
            )
        if abs(self.output.rate * self.output.decimation / TELEMETRY_RATE - 1) > 1e-5:
            raise ValueError(
                f"output.rate: must be {TELEMETRY_RATE} Hz over a whole number; the nearest to "
                f"{self.output.rate:g} is {TELEMETRY_RATE / self.output.decimation:.7g}"
            )
        if self.tdi.engine == "pytdi" and self.has_chain:
            raise ValueError(
                "tdi.engine: 'pytdi' takes ideal beat notes only; export the run to give it these"
            )
        if 0 < self.spectra.segment < 10 or self.spectra.segment > self.duration:
            raise ValueError("spectra.segment: must be 0, or from 10 s up to the duration")
        return self

    def _check_parts(self) -> None:
        for part, changes in self.overrides.items():
            for name in [name for name in changes if name != "as_built"]:
                changes[name] = checked(part, name, getattr(self, name), changes[name])
        design = self.design()
        design.check_mosas()
        if design is self:
            return
        for name, keys in checked_as_built("", design, dict(self.as_built)).items():
            getattr(self.as_built, name).update(keys)
        for part, changes in self.overrides.items():
            if "as_built" in changes:
                own = design.of_spacecraft(spacecraft_of(part))
                changes["as_built"] = checked_as_built(part, own, changes["as_built"])
        with blaming("as built: ", ValueError):
            self.model_copy(update={"dispersions": Dispersions()}).built().check_mosas()

    def check_mosas(self) -> None:
        """Refuse MOSAs that their spacecraft could not hold."""
        for number in SPACECRAFT if self.overrides else SPACECRAFT[:1]:
            mosas = [mosa.spacecraft for mosa in self.of_spacecraft(number).mosas]
            with blaming(self.naming(number)):
                check_mosas(mosas, self.dynamics.moving_centre_of_mass, self.dynamics.changing_inertia)

    def check_inertias(self) -> None:
        """Refuse moments of inertia that no body has, in a scenario that ``of_spacecraft`` gave."""
        mosas = [mosa.spacecraft for mosa in self.mosas]
        check_inertias(mosas, self.dynamics.moving_centre_of_mass, self.dynamics.changing_inertia)

    def _with(self, part: str, overrides: dict[str, Changes]) -> Self:
        sections = {
            name: changed(getattr(self, name), keys) for name, keys in self.overrides.get(part, {}).items()
        }
        return self.model_copy(update={**sections, "overrides": overrides}) if self.overrides else self

    @property
    def differs_from_design(self) -> bool:
        """Return whether any key is set as built, or dispersed."""
        return bool(
            self.as_built
            or self.dispersions
            or any(any(own.get("as_built", {}).values()) for own in self.overrides.values())
        )

    def design(self) -> Self:
        """Return the scenario without ``as_built`` and ``dispersions``, as controller and ground know it."""
        if not self.differs_from_design:
            return self
        overrides = {part: own for part, own in without(self.overrides, {"as_built": None}).items() if own}
        return self.model_copy(
            update={"as_built": AsBuilt(), "dispersions": Dispersions(), "overrides": overrides}
        )

    def drawn(self) -> Self:
        """Return the scenario with its seed's draws written out as built, in the place of the dispersions."""
        if not self.dispersions:
            return self
        overrides = deepcopy(self.overrides)
        for draw in draws(self):
            name, _, key = draw.key.partition(".")
            own = overrides.setdefault(draw.part, {}).setdefault("as_built", {})
            own.setdefault(name, {})[key] = draw.value.tolist()
        overrides = {part: overrides[part] for part in PARTS if part in overrides}
        return self.model_copy(update={"dispersions": Dispersions(), "overrides": overrides})

    def built(self) -> Self:
        """Return the scenario whose ``spacecraft``, ``hardware`` and ``overrides`` are those that are flown.

        It has forgotten the design: to fly it would give each controller the truth.
        """
        if not self.differs_from_design:
            return self
        shared = dict(self.as_built)
        sections = {name: changed(getattr(self, name), keys) for name, keys in shared.items() if keys}
        overrides = built_overrides(self.drawn().overrides, shared)
        return self.design().model_copy(update={**sections, "overrides": overrides})

    def of_spacecraft(self, number: int) -> Self:
        """Return the scenario in which all three spacecraft are built like this one, MOSA for MOSA."""
        if number not in SPACECRAFT:
            raise InputError(f"spacecraft: must be 1, 2 or 3, not {number!r}")
        if self.dispersions:
            return self.drawn().of_spacecraft(number)
        if not self.overrides:
            return self
        own = [self.overrides.get(f"mosa{MOSAS[i]}") for i in MOSAS_OF[int(number) - 1]]
        alike = {f"mosa{MOSAS[i]}": keys for pair in MOSAS_OF for i, keys in zip(pair, own) if keys}
        return self._with(f"sc{int(number)}", alike)

    def of_mosa(self, name: str) -> Self:
        """Return the scenario with no overrides in which every MOSA and its spacecraft are like this one."""
        if name not in MOSAS:
            raise InputError(f"mosa: must be one of {', '.join(map(repr, MOSAS))}, not {name!r}")
        return self.of_spacecraft(int(name[0]))._with(f"mosa{name}", {})

    @property
    def mosas(self) -> tuple[Self, Self]:
        """Return the scenarios of test masses 1 and 2, for one that ``of_spacecraft`` gave."""
        return self.of_mosa("12"), self.of_mosa("13")

    def naming(self, number: int) -> str:
        """Return the start of a message about a spacecraft that has overrides or draws."""
        parts = [f"overrides.{part}" for part in self.overrides if spacecraft_of(part) == number]
        parts += [f"dispersions, with seed {self.seed}"] * bool(self.dispersions)
        return f"spacecraft {number} ({', '.join(parts)}): " if parts else ""

    def everywhere(self, changes: Mapping[str, object]) -> Self:
        """Return a copy as ``replace`` does, in which no spacecraft or MOSA overrides these keys."""
        return self.replace({"overrides": without(self.overrides, changes), **changes})

    def switched(self, on: Collection[str] = (), off: Collection[str] = ()) -> Self:
        """Return a copy with some noise sources on and others off, also where a spacecraft lists its own."""
        lists = {"noise.sources": self.noise.sources}
        for part, changes in self.overrides.items():
            if "sources" in changes.get("noise", {}):
                lists[f"overrides.{part}.noise.sources"] = changes["noise"]["sources"]
        return self.replace({key: [s for s in (*own, *on) if s not in off] for key, own in lists.items()})

    @property
    def has_chain(self) -> bool:
        """Return whether the beat notes have offsets, sidebands and clocks. To set one asks for all."""
        noises = [
            self.noise.sources,
            *(own.get("noise", {}).get("sources", ()) for own in self.overrides.values()),
        ]
        return any(source in sources for sources in noises for source in CHAIN_SOURCES) or any(
            getattr(self, name) != type(self).model_fields[name].default
            for name in CHAIN_SECTIONS
            if not (name == "measurements" and self.measurements.holds_tdi)
        )

    @property
    def has_waves(self) -> bool:
        """Return whether there are gravitational waves of any kind."""
        return bool(self.gravitational_waves.kinds)

    @property
    def recovers(self) -> bool:
        """Return whether a recovery strategy flies. With no dynamics there is nothing to recover."""
        return self.recovery.strategy != "none" and self.dynamics.solver != "none"

    @classmethod
    def load(cls, source: str | Path = "science", changes: Mapping[str, object] | None = None) -> Self:
        """Read a preset or a TOML file.

        Args:
            source: The name of a preset, such as "science" or "meteoroid", or the path of a file. Presets
                combine, as in "mission+end-to-end", and the later one wins where both set a key.
            changes: Values to set afterwards, by dotted key, such as ``{"tdi.use_tmi": False}``.

        Returns:
            The scenario.

        Raises:
            InputError: There is no such file or preset, or a key is unknown or unfit.
        """
        if isinstance(source, str) and (values := preset_values(source)) is not None:
            return load(cls, None, changes, values)
        return load(cls, Path(source), changes, {})

    def to_toml(self) -> str:
        """Return the scenario as commented TOML, with every value resolved."""
        return to_toml(self)

    def _card(self) -> Card:
        changed = changed_settings(self)
        others = "Every key that is not listed" if changed.rows else "Every key"
        return Card("dragfree.Scenario", f"{others} has its default; to_toml() gives them all.", [changed])

    def __repr__(self) -> str:
        """Return the call that builds this scenario, with only the keywords that differ from the defaults."""
        changed = self.model_dump(exclude_defaults=True)
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in changed.items())})"

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """Return what IPython shows, in which a long list of events is cut short, unlike in ``repr``."""
        return {"text/plain": self._card().as_text()}

    def _repr_html_(self) -> str:
        return self._card().as_html()
