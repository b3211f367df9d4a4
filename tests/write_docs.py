"""Write docs/api/ from the docstrings, and CITATION.cff from the table of works; --check only compares.

A docstring may end in the sections Args, Attributes, Returns and Raises. Args must name every argument.
"""

import ast
import inspect
import re
import sys
import textwrap
from functools import cached_property
from importlib import import_module
from pathlib import Path

import yaml

import dragfree
from dragfree.scenario.citations import AUTHOR, TITLE, WORKS

ROOT = Path(__file__).parents[1]
NOTICE = "Written by `make reference`; edit {}, not this file."
#: Classes that public functions return, though they are not imported from dragfree itself.
RETURNED = {
    "LinearModel": "control.linear_loop",
    "StateSpace": "control.state_space",
    "Undone": "pipeline.folder.undo",
}
#: Members that only the package has a use for.
INTERNAL = {"Scenario.mosas", "Scenario.naming"}
OBJECTS = {name: getattr(dragfree, name) for name in dragfree.__all__} | {
    name: getattr(import_module(f"dragfree.{home}"), name) for name, home in RETURNED.items()
}


def file_of(name):
    """Where names have no case, the pages of ``Run`` and ``run`` would be one file."""
    return f"class-{name}.md" if inspect.isclass(OBJECTS.get(name)) else f"{name}.md"


def prose(text, page=""):
    """Markdown, in which the name of a class leads to its page."""

    def code(match):
        linked = inspect.isclass(OBJECTS.get(match[1])) and match[1] != page
        return f"[`{match[1]}`]({file_of(match[1])})" if linked else f"`{match[1]}`"

    return re.sub(r"\bdocs/([\w-]+)\.md", r"[\1](../\1.md)", re.sub(r"``(.+?)``", code, text))


def entries(section):
    found = re.findall(r"^(\w+): (.*(?:\n +.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def table(header, rows):
    lines = [header, ["---"] * len(header), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tree(thing):
    """Types are taken from the source, since their text differs between releases of Python and numpy."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def arguments(function):
    given = inspect.signature(function).parameters.values()
    return [each.replace(annotation=each.empty) for each in given if each.name not in ("self", "cls")]


def described(name, thing):
    """The paragraphs and tables of a docstring."""
    text, *parts = re.split(r"^(Args|Attributes|Returns|Raises):\n", inspect.getdoc(thing) or "", flags=re.M)
    blocks = [text.strip()]
    for title, section in zip(parts[::2], map(textwrap.dedent, parts[1::2])):
        if title == "Args":
            function = thing.__init__ if inspect.isclass(thing) else thing
            meanings, names = entries(section), [each.name for each in arguments(function)]
            if list(meanings) != names:
                raise ValueError(f"{name}: its docstring has the Args {list(meanings)}, but it takes {names}")
            types = {
                node.arg: ast.unparse(node.annotation).strip("'")
                for node in ast.walk(tree(function).args)
                if isinstance(node, ast.arg) and node.annotation
            }
            rows = [[f"`{key}`", f"`{types.get(key, 'Any')}`", meanings[key]] for key in names]
            blocks.append(table(["Argument", "Type", "Meaning"], rows))
        elif title == "Returns":
            blocks.append(f"**Returns:** {section.strip()}")
        else:
            header = ["Raises", "When"] if title == "Raises" else ["Attribute", "Meaning"]
            blocks.append(table(header, [[f"``{key}``", text] for key, text in entries(section).items()]))
    return [prose(block, name.split(".")[0]) for block in blocks if block]


def call(name, function):
    line = f"{name}{inspect.Signature(arguments(function))}"
    return f"```text\n{textwrap.fill(line, 100, subsequent_indent='    ')}\n```"


def fields(kind):
    """Those of a named tuple or a dataclass, with their ``#:`` comments."""
    found = re.findall(r"((?:^    #: .*\n)*)^    (\w+): ([^=\n]+)", inspect.getsource(kind), re.MULTILINE)
    return [
        [f"`{name}`", f"``{typed.strip()}``", " ".join(comment.replace("#:", "").split())]
        for comment, name, typed in found
        if name in inspect.get_annotations(kind)
    ]


def class_blocks(name, kind):
    blocks = (
        [call(f"dragfree.{name}", kind.__init__)] if "__init__" in vars(kind) and not fields(kind) else []
    )
    blocks += described(name, kind)
    if issubclass(kind, Exception):
        blocks.append(f"It is a `{kind.__base__.__name__}`.")
    if name in RETURNED:
        rows = fields(kind)
        width = 2 + any(row[2] for row in rows)
        blocks.append(prose(table(["Field", "Type", "Meaning"][:width], [row[:width] for row in rows]), name))
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dragfree.")]
    members = {key: member for base in reversed(ours) for key, member in vars(base).items()}
    for key, member in sorted(members.items()):
        whole = f"{name}.{key}"
        if key.startswith(("_", "model_")) or whole in INTERNAL:
            continue
        if isinstance(member, property | cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            typed = f"A property, of type `{ast.unparse(tree(getter).returns)}`."
            blocks += [f"## {whole}", *described(whole, member), typed]
        elif inspect.isfunction(function := getattr(member, "__func__", member)):
            blocks += [f"## {whole}", call(whole, function), *described(whole, function)]
    return blocks


def pages():
    index = []
    for name, thing in sorted(OBJECTS.items(), key=lambda item: (inspect.isclass(item[1]), item[0])):
        source = f"{thing.__module__.replace('.', '/')}.py"
        if inspect.isclass(thing):
            blocks = class_blocks(name, thing)
        else:
            blocks = [call(f"dragfree.{name}", thing), *described(name, thing)]
        notice = NOTICE.format(f"the docstrings in [{source}](../../{source})")
        yield name, "\n\n".join([f"# {name}", *blocks, f"[All names](README.md). {notice}"]) + "\n"
        index.append([f"[`{name}`]({file_of(name)})", prose(inspect.getdoc(thing).splitlines()[0], name)])
    lead = (
        "New here? Start with the [tutorial](../learn/tutorial.md). Units are SI. Each name is imported from "
        f"`dragfree`, except\n{', '.join(f'`{name}`' for name in RETURNED)}, which functions return."
    )
    blocks = [
        "# Python reference",
        lead,
        table(["Name", "Is or gives"], index),
        NOTICE.format("the docstrings"),
    ]
    yield "README", "\n\n".join(blocks) + "\n"


def author(name):
    family, _, given = name.partition(", ")
    return {"family-names": family, "given-names": given} if given else {"name": name}


def citation_file():
    content = {
        "cff-version": "1.2.0",
        "message": "If you use dragfree, please cite it and the papers behind the models that you use. Each "
        "report and file names those of its run. A title in brackets is a description, not the work's own.",
        "title": TITLE,
        "type": "software",
        "version": dragfree.__version__,
        "license": "BSD-3-Clause",
        "authors": [author(AUTHOR)],
        "references": [
            {"type": work.type, "title": work.title, "authors": [*map(author, work.authors.split("; "))]}
            | work.where
            for work in WORKS.values()
        ],
    }
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1000)
    # YAML 1.2, unlike PyYAML, would read an article's number such as 083019 as an integer.
    text = re.sub(r"start: (0\d+)", r"start: '\1'", text)
    return f"# {NOTICE.format('dragfree/scenario/citations.py')}\n{text}"


def outdated(root=ROOT):
    """The text that each file should have and has not; None for a page that should not be there."""
    wanted = dict.fromkeys(root.glob("docs/api/*.md"))
    wanted |= {root / "docs" / "api" / file_of(name): text for name, text in pages()}
    wanted[root / "CITATION.cff"] = citation_file()
    return {
        path: text for path, text in wanted.items() if not path.exists() or path.read_text("utf-8") != text
    }


def write(root=ROOT):
    (root / "docs" / "api").mkdir(parents=True, exist_ok=True)
    for path, text in outdated(root).items():
        if text is None:
            path.unlink()
        else:
            path.write_text(text, "utf-8")


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit(__doc__)
    if not sys.argv[1:]:
        write()
    elif names := [str(path.relative_to(ROOT)) for path in outdated()]:
        sys.exit(f"Out of date: {', '.join(names)}. To write them anew: make reference")
