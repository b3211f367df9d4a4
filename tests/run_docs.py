"""Run the ``sh`` and ``python`` blocks of the manual as printed, each page in a scratch folder.

Starting Python and loading the kernels would cost more than most commands do. So that is done once, and
each block or command gets a fork of this process.
"""

import argparse
import gc
import multiprocessing
import os
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: Quotes, comments and a final redirection are all of the shell's syntax that a fork stands in for.
PLAIN = re.compile(r"""(dragfree|python examples/)([\w ./=,:+-]|'[^']*')*(> [\w./-]+ *)?(#.*)?""")


def steps(text):
    """The (language, code) of each Python block and each shell command, in order."""
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        lines = code.replace("\\\n", "").splitlines()
        if language == "sh" and all(map(PLAIN.fullmatch, lines)):
            yield from (("command", line) for line in lines)
        else:
            yield language, code


def execute(language, code):
    if language == "sh":
        os.execvp("sh", ["sh", "-ec", code])
    if language == "python":
        exec(compile(code, "the block", "exec"), {"__name__": "__main__"})
        return
    words = shlex.split(code, comments=True)
    if words[-2:-1] == [">"]:
        os.dup2(os.open(words[-1], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666), 1)
        del words[-2:]
    sys.argv = words[words[0] == "python" :]
    if words[0] == "python":
        runpy.run_path(words[1], run_name="__main__")
    else:
        runpy.run_module("dragfree", run_name="__main__")


def run_step(language, code, folder):
    """Its CPU seconds, what it printed, and what went wrong if anything did. A warning counts as wrong."""
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as errors:
        if not (child := os.fork()):
            status = 1
            try:
                os.chdir(folder)
                os.dup2(printed.fileno(), 1)
                os.dup2(errors.fileno(), 2)
                execute(language, code)
                status = 0
            except SystemExit as stop:
                status = int(bool(stop.code))
            except BaseException:
                traceback.print_exc()
            finally:
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)
        _, status, usage = os.wait4(child, 0)
        printed.seek(0)
        errors.seek(0)
        said = errors.read()
        fault = f"{code}\n{said or 'failed without a word'}" if status or "Warning" in said else ""
        return usage.ru_utime + usage.ru_stime, printed.read(), fault


def run_page(page, figures=False, verbose=False):
    """Its CPU seconds, a report, and whether it ran. It stops at the first fault."""
    text, total, lines, fault = page.read_text("utf-8"), 0.0, [], ""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        for language, code in steps(text):
            seconds, printed, fault = run_step(language, code, folder)
            total += seconds
            lines += [f"  {seconds:5.1f} s  {code.splitlines()[0]}"] * verbose
            lines += [printed[:1000].rstrip()] * (verbose and language == "python" and bool(printed))
            if fault:
                break
        for shown in re.findall(r"!\[[^\]]*\]\((.*?)\)", text) if figures and not fault else ():
            if (drawn := Path(folder, Path(shown).name)).exists():
                shutil.copy(drawn, page.parent / shown)
    heading = f"{page.name}: {'FAILED' if fault else 'ran'} in {total:.1f} CPU s"
    return total, "\n".join([heading, *lines, fault]).rstrip(), not fault


def warm_up():
    from matplotlib.figure import Figure

    import dragfree

    for module in pkgutil.walk_packages(dragfree.__path__, "dragfree."):
        if module.name != "dragfree.__main__":
            import_module(module.name)
    for name in ("dask.array", "h5netcdf", "matplotlib.pyplot", "scipy.signal"):
        import_module(name)
    # A process keeps the layouts of the files that it has made, and the fonts of its first figure.
    with tempfile.TemporaryDirectory() as folder:
        for duration in (2000, 4000):  # those of most examples
            with dragfree.run(dragfree.Scenario(duration=duration), f"{folder}/{duration}", workers=1) as run:
                figure = Figure(layout="constrained")
                run.plot.spectra(ax=figure.subplots())
        figure.savefig(f"{folder}/spectra.png")
    gc.freeze()  # or each fork's collector would copy every page of memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("-j", "--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="pages at once")
    parser.add_argument("-v", "--verbose", action="store_true", help="show each step's cost")
    parser.add_argument("--figures", action="store_true", help="keep the figures that a page draws and shows")
    options = parser.parse_args()
    pages = options.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    pages = [page for page in pages if any(steps(page.read_text("utf-8")))]
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.update(MPLBACKEND="agg", OPENBLAS_NUM_THREADS="1")
    warm_up()
    total, sound = sum(os.times()[:2]), True
    print(f"Loaded in {total:.1f} CPU s", flush=True)
    run = partial(run_page, figures=options.figures, verbose=options.verbose)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool:
        for seconds, report, ran in pool.map(run, pages):
            print(report, flush=True)
            total, sound = total + seconds, sound and ran
    print(f"{len(pages)} pages in {total:.0f} CPU s")
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
