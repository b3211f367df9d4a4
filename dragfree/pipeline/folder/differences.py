"""How two sets of settings differ, in words."""

import json
from collections.abc import Iterator
from typing import Any

_NAMED, _WIDTH = 12, 40


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _WIDTH else "..." + text[3 - _WIDTH :]


def _is_entries(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(entry, dict) for entry in value)


def _changes(key: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(f"{key}.{name}".removeprefix("."), old.get(name), new.get(name))
    elif not (_is_entries(old) or _is_entries(new)):
        yield f"{key} {_shown(old)} -> {_shown(new)}"
    elif len(old or ()) != len(new or ()):
        yield f"{key} {len(old or ())} -> {len(new or ())} entries"
    else:
        for number, pair in enumerate(zip(old, new)):
            yield from _changes(f"{key}.{number}", *pair)


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Such as "seed 1 -> 2, tdi.use_tmi true -> false"; empty if there are none."""
    found = list(_changes("", old, new))
    return ", ".join(found[:_NAMED]) + (f" and {len(found) - _NAMED} more" if len(found) > _NAMED else "")
