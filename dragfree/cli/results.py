"""The commands that look after stored results."""

from typing import Annotated

import typer

from dragfree.cli.app import app, examples, say
from dragfree.cli.options import Folder, Quiet


@app.command(epilog=examples("undo out/science", "undo out/science --redo"))
def undo(
    folder: Folder,
    redo: Annotated[bool, typer.Option("--redo", help="Bring back the results that undo replaced.")] = False,
    quiet: Quiet = False,
) -> None:
    """Bring back the results that the last command replaced.

    DIR holds a run, an ensemble or a study. One generation is kept.
    """
    from dragfree.pipeline import upkeep

    say(upkeep.describe_undo(folder, upkeep.undo(folder, redo=redo), redo))


@app.command(epilog=examples("verify out/science"))
def verify(folder: Folder, quiet: Quiet = False) -> None:
    """Check the stored data against their checksums.

    DIR holds a run, an ensemble or a study. Status 2 names the files and spans that are damaged.
    """
    from dragfree.pipeline.upkeep import require_sound, verdicts

    found = []
    for verdict in verdicts(folder):
        say(verdict.text)
        found.append(verdict)
    require_sound(folder, found)
