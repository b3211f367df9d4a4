"""The commands that look after stored results."""

from typing import Annotated

import typer

from dragfree.cli.app import Folder, Quiet, app, examples, say


@app.command(epilog=examples("undo out/science", "undo out/science --redo"))
def undo(
    folder: Folder,
    redo: Annotated[bool, typer.Option("--redo", help="Bring back the results that undo replaced.")] = False,
    quiet: Quiet = False,
) -> None:
    """Bring back the results that the last command replaced.

    DIR holds a run, an ensemble or a study. One generation is kept.
    """
    from dragfree.errors import command
    from dragfree.pipeline.folder import undo as history
    from dragfree.pipeline.folder.advice import run_command
    from dragfree.pipeline.folder.contents import members

    done = history.undo(folder, redo=redo)
    if done.summary is None:
        say(f"{folder}: the last command stopped before it replaced anything; the results are as they were.")
    elif done.scenario_only:
        again = run_command(folder, members(folder))
        say(f"{folder}: has its old scenario back, but not all of its data. To make them again: {again}")
    else:
        back = command("undo", folder, *["--redo"] * (not redo))
        say(f"{folder}: {'redone' if redo else 'undone'}: {done.summary}. To reverse this: {back}")


@app.command(epilog=examples("verify out/science"))
def verify(folder: Folder, quiet: Quiet = False) -> None:
    """Check the stored data against their checksums.

    DIR holds a run, an ensemble or a study. Status 2 names the files and spans that are damaged.
    """
    from dragfree.pipeline.verification import require_sound, verdicts

    found = []
    for verdict in verdicts(folder):
        say(verdict.text)
        found.append(verdict)
    require_sound(folder, found)
