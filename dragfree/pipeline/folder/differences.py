"""How two sets of settings differ, in words."""

import json
from collections.abc import Iterator, Mapping

_NAMED, _WIDTH = 12, 40


def _shown(value: object) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _WIDTH else "..." + text[3 - _WIDTH :]


def _changes(key: str, old: object, new: object) -> Iterator[str]:
    if old == new:
        return
    before, after = (value if isinstance(value, list) else [] for value in (old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(f"{key}.{name}".removeprefix("."), old.get(name), new.get(name))
    elif not any(isinstance(entry, dict) for entry in before + after):
        yield f"{key} {_shown(old)} -> {_shown(new)}"
    elif len(before) != len(after):
        yield f"{key} {len(before)} -> {len(after)} entries"
    else:
        for number, pair in enumerate(zip(before, after)):
            yield from _changes(f"{key}.{number}", *pair)


def differences(old: Mapping[str, object], new: Mapping[str, object]) -> str:
    """Return the differences, such as "seed 1 -> 2, tdi.use_tmi true -> false", or "" if there are none."""
    found = list(_changes("", dict(old), dict(new)))
    return ", ".join(found[:_NAMED]) + (f" and {len(found) - _NAMED} more" if len(found) > _NAMED else "")
