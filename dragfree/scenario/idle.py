"""Finding the values that a user has set and that have no effect, and warning of them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import attrgetter
from typing import NamedTuple
from weakref import WeakValueDictionary

from dragfree.constellation import MOSAS
from dragfree.errors import LOG
from dragfree.scenario.conditions import Place
from dragfree.scenario.fields import Section
from dragfree.scenario.model import Scenario
from dragfree.scenario.overrides import OWN_SECTIONS

#: The settings of which the user has been told, by their ``id``.
_ANNOUNCED: WeakValueDictionary[int, Section] = WeakValueDictionary()
_MUTED = ContextVar("muted", default=False)
_MOST_REASONS = 3  # for one value, which may have another at each point of a sweep


class _Value(NamedTuple):
    """A setting, or one entry of it if it is a list of numbers or a table."""

    key: str
    entry: int | str | None
    text: str


def _entries(value: object) -> dict[int | str | None, object]:
    if isinstance(value, dict):
        return {**value}
    if isinstance(value, list) and value and all(isinstance(item, float) for item in value):
        return dict(enumerate(value))
    return {None: value}


def _values(key: str, value: object, *defaults: object) -> list[_Value]:
    """Return the entries of a setting that none of its defaults has."""
    if value in defaults:
        return []
    usual = [*map(_entries, defaults)]
    return [
        _Value(key, entry, repr(item))
        for entry, item in _entries(value).items()
        if not any(entry in each and each[entry] == item for each in usual)
    ]


def changed_values(section: Section, usual: object, prefix: str = "") -> Iterator[_Value]:
    """Yield the values that are neither their field's default nor those of the section ``usual``."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, Section):
            yield from changed_values(value, getattr(usual, name, None), f"{prefix}{name}.")
        elif name != "overrides":
            yield from _values(prefix + name, value, field.default, getattr(usual, name, field.default))


def _obstacle(whole: Section, own: Section, value: _Value) -> str:
    """Return what keeps a value from acting where the settings are ``own``, which is one MOSA's share."""

    def read(key: str) -> object:
        return attrgetter(key)(own if key.partition(".")[0] in OWN_SECTIONS else whole)

    home, _, name = value.key.rpartition(".")
    section = attrgetter(home)(whole) if home else whole
    return section.condition_of(name).obstacle(Place(read, name, value.entry))


def _verdicts(settings: Section, usual: Section | None) -> Iterator[tuple[_Value, str]]:
    """Yield each value that was set, with its obstacle or "" for every MOSA that it is meant for."""
    shared = list(changed_values(settings, usual))
    if not (isinstance(settings, Scenario) and settings.overrides):
        yield from ((value, _obstacle(settings, settings, value)) for value in shared)
        return
    for mosa in MOSAS:
        own, layers = settings.of_mosa(mosa), {"": shared}
        for part in (f"sc{mosa[0]}", f"mosa{mosa}"):
            layers[f"overrides.{part}."] = [
                value
                for name, keys in settings.overrides.get(part, {}).items()
                for key, item in keys.items()
                for value in _values(f"{name}.{key}", item, getattr(getattr(settings, name), key))
            ]
        for prefix, values in layers.items():
            for value in values:
                obstacle = _replacement(settings, mosa, prefix, value) or _obstacle(settings, own, value)
                yield value._replace(key=prefix + value.key), obstacle


def _replacement(scenario: Scenario, mosa: str, prefix: str, value: _Value) -> str:
    """Return a clause that names the override which a MOSA has in place of a value, or ""."""
    section, _, name = value.key.partition(".")
    for part in (f"mosa{mosa}", f"sc{mosa[0]}"):
        if prefix == f"overrides.{part}.":
            break
        keys = scenario.overrides.get(part, {}).get(section, {})
        if isinstance(value.entry, str):
            replaced = value.entry in keys.get(name, {}) or (name == "tables" and value.entry in keys)
        else:
            replaced = name in keys
        if replaced:
            return "overrides give each MOSA another value"
    return ""


def idle_settings(variants: Iterable[Section], usual: Section | None = None) -> dict[str, str]:
    """Return the reason for each value that acts in no variant of some settings, by its dotted key.

    The variants are, for example, the points of a sweep. Defaults and the values of ``usual`` are left out.
    """
    obstacles: dict[_Value, dict[str, None]] = defaultdict(dict)
    for variant in variants:
        for value, obstacle in _verdicts(variant, usual):
            obstacles[value][obstacle] = None
    reasons: dict[str, dict[int | str | None, str]] = defaultdict(dict)
    for (key, entry, _), found in obstacles.items():
        reason = "" if "" in found else ", or ".join([*found][:_MOST_REASONS])
        reasons[key][entry] = reasons[key].get(entry) or reason
    idle: dict[str, str] = {}
    for key, by_entry in reasons.items():
        alike = len(set(by_entry.values())) == 1
        for entry, reason in by_entry.items():
            name = f"{key}.{entry}" if isinstance(entry, str) else key if alike else f"{key}[{entry}]"
            idle |= {name: reason} if reason else {}
    return idle


def idle_sentences(reasons: dict[str, str]) -> Iterator[str]:
    """Yield a sentence for each reason, which names all the keys that it keeps from acting."""
    keys = defaultdict(list)
    for key, reason in reasons.items():
        keys[reason].append(key)
    for reason, names in keys.items():
        yield f"{', '.join(names)}: {'has' if len(names) == 1 else 'have'} no effect, since {reason}."


@contextmanager
def without_idle_warnings() -> Iterator[None]:
    """Let dragfree call one of its own public functions with settings of which the user has been told."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn_of_idle(settings: Section, find: Callable[[], dict[str, str]], again: bool = False) -> None:
    """Log a line for each of the reasons that ``find`` gives why some of the settings have no effect.

    A public function calls this with the settings that it was given. Unless asked to warn ``again``, it
    looks at one object only once, so that a loop over a model does not repeat the warning.
    """
    if (id(settings) in _ANNOUNCED and not again) or _MUTED.get():
        return
    _ANNOUNCED[id(settings)] = settings
    for sentence in idle_sentences(find()):
        LOG.warning("%s", sentence)
