"""Apply a worked example of docs/extending/ to a copy of the package, and run code against that copy.

A page gives its edits as ``diff`` blocks, one for each file:

    --- a/dragfree/noise/sources.py         or --- /dev/null, for a new file
    +++ b/dragfree/noise/sources.py
    @@ any remark
     a line that stays
    -a line that goes
    +a line that comes

Hunks have no line numbers. The lines that stay or go must stand in the file exactly once.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MOST_FILES = 3


def apply_diff(block, folder):
    """Make the edits of one block below a folder, and return the name of the file."""
    old, new, body = block.split("\n", 2)
    name = new.removeprefix("+++ b/")
    assert old in ("--- /dev/null", f"--- a/{name}"), f"{old!r} and {new!r} must name one file"
    text = "\n" + ("" if old == "--- /dev/null" else (folder / name).read_text("utf-8"))
    for hunk in filter(None, re.split(r"^@@.*\n", body, flags=re.MULTILINE)):
        before, after = (
            "\n" + "".join(f"{line[1:]}\n" for line in hunk.splitlines() if not line.startswith(other))
            for other in "+-"
        )
        assert text.count(before) == 1, f"{name} must hold these lines exactly once:{before}"
        text = text.replace(before, after)
    (folder / name).write_text(text[1:], "utf-8")
    return name


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """``extended("noise.md", code)`` runs code on the edited package, and returns its variable ``result``.

    The code runs in a scratch folder, in a process of its own. Its result must pickle without the edits.
    """

    def run(page, code):
        folder = tmp_path_factory.mktemp("extended")
        shutil.copytree(ROOT / "dragfree", folder / "dragfree")
        text = (ROOT / "docs" / "extending" / page).read_text("utf-8")
        blocks = re.findall(r"^```diff\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        assert 1 <= len({apply_diff(block, folder) for block in blocks}) <= MOST_FILES
        ending = "\nimport pathlib, pickle\npathlib.Path('result').write_bytes(pickle.dumps(result))"
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code) + ending],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return pickle.loads((folder / "result").read_bytes())

    return run
