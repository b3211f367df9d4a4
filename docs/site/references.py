"""The references that are made from the code. Each function yields the blocks of Markdown of one page."""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module

import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import dragfree
from dragfree.cli import application
from dragfree.scenario.validation import section_of
from dragfree.scenario.writer import toml_value
from dragfree.studies import STUDIES, load_settings

#: Classes that public functions return, though they are not imported from dragfree itself.
RETURNED = (
    "dragfree.control.linear_loop.LinearModel",
    "dragfree.control.state_space.StateSpace",
    "dragfree.pipeline.folder.undo.Undone",
    "dragfree.plots.run.Plots",
)
#: Members that only the package has a use for.
INTERNAL = {
    f"Scenario.{name}"
    for name in ("check_inertias", "condition_of", "entries", "mosas", "naming", "unit_of", "variants")
}
Row = tuple[str, ...]


def _plain(text: str) -> str:
    """Return text in which Markdown finds no markup but code."""
    pieces = re.split(r"(`+[^`]+`+)", " ".join(text.split()))
    pieces[::2] = [re.sub(r"[\\*_<\[$]", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def _table(header: Row, rows: Iterable[Row]) -> str:
    lines = [header, ["---"] * len(header), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _command(context: typer.Context) -> Iterator[str]:
    command = context.command
    yield f"## {context.command_path}"
    yield from map(_plain, inspect.cleandoc(command.help or "").split("\n\n"))
    yield f"```text\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```"
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    yield _table(("Argument or flag", "Meaning"), [(f"`{flag}`", _plain(text)) for flag, text in records])
    if examples := re.findall(r"^ +(dragfree .*)", command.epilog or "", re.MULTILINE):
        yield "\n".join(["For example:", "", "```text", *examples, "```"])
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(typer.Context(inner, context, name))


def commands() -> Iterator[str]:
    yield from _command(typer.Context(typer.main.get_command(application()), info_name="dragfree"))


def _keys(kind: type[BaseModel], values: BaseModel | None, prefix: str = "") -> Iterator[Row]:
    """Yield the dotted name, default and description of each key. The entry of a list is called N."""
    for name, field in kind.model_fields.items():
        default = field.get_default(call_default_factory=True) if values is None else getattr(values, name)
        inner = section_of(field.annotation)
        if inner and isinstance(default, BaseModel):
            yield from _keys(inner, default, f"{prefix}{name}.")
            continue
        if values is None and field.is_required():
            shown = "required"
        elif default is None:
            shown = "not set"
        else:
            shown = f"`{toml_value(to_jsonable_python(default, exclude_none=True))}`"
        yield f"`{prefix}{name}`", shown, _plain(field.description or "a list of entries" * bool(inner))
        if inner:
            yield from _keys(inner, None, f"{prefix}{name}.N.")


def _key_table(rows: Iterable[Row]) -> str:
    return _table(("Key", "Default", "Unit, meaning and source"), rows)


def scenario_keys() -> Iterator[str]:
    rows = list(_keys(dragfree.Scenario, dragfree.Scenario()))
    fields = dragfree.Scenario.model_fields
    sections = {name: inner for name, field in fields.items() if (inner := section_of(field.annotation))}
    yield "## The whole run"
    yield _key_table(row for row in rows if _section(row) not in sections)
    for name, inner in sections.items():
        yield f"## {name}"
        yield _plain(inspect.getdoc(inner).splitlines()[0])
        yield _key_table(row for row in rows if _section(row) == name)


def _section(row: Row) -> str:
    return row[0].strip("`").partition(".")[0]


def study_settings() -> Iterator[str]:
    usual = set(_keys(dragfree.Scenario, dragfree.Scenario()))
    for name, entry in STUDIES.items():
        settings = load_settings(name)
        rows = list(_keys(type(settings), settings))
        yield f"## {name}"
        yield f"{_plain(entry.summary)}."
        if isinstance(settings, dragfree.Scenario):
            yield "It takes the [scenario keys](keys.md). These keys are its own, or have another default."
            rows = [row for row in rows if row not in usual]
        yield _key_table(rows)


def members(kind: type) -> list[str]:
    """Return the public methods and properties that a class has from this package."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dragfree.")]
    return sorted(
        {
            name
            for base in ours
            for name, member in vars(base).items()
            if isinstance(member, property | cached_property | classmethod) or inspect.isfunction(member)
            if not name.startswith(("_", "model_")) and f"{kind.__name__}.{name}" not in INTERNAL
        }
    )


def public_objects() -> dict[str, object]:
    """Return each function and class of the Python reference, by its dotted path."""
    paths = [*(f"dragfree.{name}" for name in dragfree.__all__), *RETURNED]
    return {path: getattr(import_module(path.rpartition(".")[0]), path.rpartition(".")[2]) for path in paths}


def _directive(path: str, thing: object) -> Sequence[str]:
    if not inspect.isclass(thing):
        return [f".. autofunction:: {path}"]
    if issubclass(thing, Exception):
        return [f".. autoexception:: {path}", "   :show-inheritance:"]
    # Users build no class that is only returned, and the keywords of a scenario have a page of their own.
    arguments = "()" if path in RETURNED else "(**settings)" if thing is dragfree.Scenario else ""
    lines = [f".. autoclass:: {path}{arguments}"]
    if names := [*(inspect.get_annotations(thing) if path in RETURNED else ()), *members(thing)]:
        lines += [f"   :members: {', '.join(names)}", "   :undoc-members:"]
    return lines


def python_names() -> Iterator[str]:
    objects = public_objects()
    summaries = [
        (f"{{py:obj}}`~{path}`", _plain(inspect.getdoc(thing).partition("\n\n")[0]))
        for path, thing in objects.items()
    ]
    yield _table(("Name", "Summary"), summaries)
    for title, classes in (("Functions", False), ("Classes", True)):
        yield f"## {title}"
        for path, thing in objects.items():
            if inspect.isclass(thing) == classes:
                yield "\n".join(["```{eval-rst}", *_directive(path, thing), "```"])
