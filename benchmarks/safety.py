"""Results under hardship: kill -9, holes in the files, limits on the disk, and the cost of checksums."""

import argparse
import gc
import hashlib
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import dragfree
from dragfree.cli import main as command
from dragfree.pipeline.schedule import draft
from dragfree.pipeline.storage import checksums
from dragfree.pipeline.storage.store import Store

SHORT = {"duration": 1200, "dynamics.warmup": 400, "impacts.0.time": 300, "execution.chunk": 400}
LIMITS = (0, 1, 10, 30, 100, 200, 400, 700, 2000, 5000)  # kB
HOLE = 4096  # bytes


def short(changes: dict[str, Any] | None = None) -> dragfree.Scenario:
    return dragfree.Scenario.load("meteoroid", SHORT | (changes or {}))


def bits(folder: Path) -> dict[str, str]:
    files = (path for path in folder.glob("[!.]*") if path.is_file())
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def in_child(
    words: list[Any], before: Callable[[], object] = int, kill_after: float | None = None
) -> tuple[int, str, float]:
    """A command in a process of its own: its status, what it wrote to stderr, and its seconds."""
    sys.stdout.flush()
    reading, writing = os.pipe()
    gc.freeze()  # or the child would spend its time searching the libraries for cycles
    started = time.perf_counter()
    if not (child := os.fork()):
        os.dup2(writing, 2)
        before()
        command([*map(str, words), "-q"])  # exits, through the interpreter's whole shutdown
    os.close(writing)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(child, signal.SIGKILL)
    with open(reading) as pipe:
        text = pipe.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), text, time.perf_counter() - started


def kills(home: Path, count: int) -> bool:
    """Each of ``count`` reruns, and as many undos, is killed at a random moment of its work."""
    old, new, folder, rng = home / "old", home / "new", home / "killed", random.Random(1)
    dragfree.run(short(), old)
    dragfree.reconstruct(old)
    wanted, rerun = bits(old), ["run", old / "scenario.toml", "--set", "seed=2", "-o"]
    shutil.copytree(old, new)
    rerun_takes = in_child([*rerun, new])[2]
    shutil.copytree(new, folder)
    started = time.perf_counter()
    dragfree.undo(folder)
    undo_takes, restored, touched = time.perf_counter() - started, 0, 0
    for source, words, lasting in [(old, rerun, rerun_takes), (new, ["undo"], undo_takes)] * count:
        shutil.rmtree(folder)
        shutil.copytree(source, folder)
        # An undo is over in milliseconds, so its clock starts when it holds the folder.
        delay = rng.uniform(0, lasting)
        if source is old:
            in_child([*words, folder], kill_after=delay)
        else:
            in_child([*words, folder], lambda delay=delay: _die_after_lock(delay))  # type: ignore[misc]
        touched += bits(folder) not in (wanted, bits(new))
        with suppress(dragfree.InputError):  # killed before it began, or after it ended
            dragfree.undo(folder)
        restored += bits(folder) == wanted
    print(f"kill -9: old bits back after {restored} of {2 * count}; {touched} fell amid the moving of files")
    return restored == 2 * count


def _die_after_lock(delay: float) -> None:
    import fcntl
    import threading

    flock = fcntl.flock

    def armed(*arguments: Any) -> None:
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()
        flock(*arguments)

    fcntl.flock = armed  # type: ignore[assignment]


def holes(home: Path, count: int) -> bool:
    """Holes anywhere in the files, and as many in the data. One that changes no byte is drawn again."""
    folder, rng, found = dragfree.run(short(), home / "holes").folder, random.Random(2), [0, 0]
    dragfree.verify(folder)
    paths = sorted(folder.glob("*.nc"))
    for in_data in [False, True] * count:
        while True:
            path = rng.choice(paths)
            whole, store = path.read_bytes(), Store.open(path)
            at = rng.randrange(len(whole) - HOLE)
            if in_data:
                name = rng.choice(store.series or ["psd"])
                size = store.read(name).nbytes
                at = store.places[name].offset + rng.randrange(size)
                if not any(whole[at : min(at + HOLE, store.places[name].offset + size)]):
                    continue
            if any(whole[at : at + HOLE]):
                break
        alone = home / path.stem / path.name  # so that the sound files are not read each time
        alone.parent.mkdir(exist_ok=True)
        alone.write_bytes((whole[:at] + bytes(HOLE) + whole[at + HOLE :])[: len(whole)])
        try:
            dragfree.verify(alone.parent)
            print(f"  missed {path.name} at {at}", flush=True)
        except dragfree.InputError as error:
            found[in_data] += f"{path.name}: " in str(error) and "damaged" in str(error)
    print(f"holes: found {found[1]} of {count} in the data, and {found[0]} of {count} anywhere")
    return found == [count, count]


def _commands(run: Path, out: Path) -> dict[str, list[Any]]:
    return {
        "run": ["run", run / "scenario.toml", "-o", out / "new"],
        "export": ["export", run, "-o", out / "m.h5"],
        "rerun": ["run", run / "scenario.toml", "-o", run, "--set", "seed=2"],
        "undo": ["undo", run],
        "reconstruct": ["reconstruct", run],
        "ttl": ["ttl", run],
        "stage": ["stage", "tdi", run],
        "ensemble": ["run", run / "scenario.toml", "-o", out / "many", "--seeds", "1-2"],
        "glitch": ["export", run, "-o", out / "g.h5", "--impact", 0],
        "csv": ["export", run, "-o", out / "s.csv"],
        "report": ["report", run],
        "study": ["study", "jitter-suppression", "-o", out / "study", "--set", "duration=500"],
        "verify": ["verify", run],
    }


def _limit_files(size: int) -> None:
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def _fill_disk(folder: Path, left: int) -> None:
    """As under a quota, the free space that the command is told of is not there."""
    usage = shutil.disk_usage(folder)
    (folder / "ballast").write_bytes(bytes(max(usage.free - left, 0)))
    shutil.disk_usage = lambda _: usage


def limits(home: Path, sizes: list[int], names: list[str] | None, disk: Path | None) -> bool:
    """Each command under each limit must succeed or print one line, and a run must then resume."""
    whole, out = dragfree.run(short(), home / "whole").folder, (disk or home) / "limited"
    commands = {
        name: words for name, words in _commands(out / "run", out).items() if name in (names or [name])
    }
    for module in ("report.page", "ground.impacts.reconstruction", "studies.framework"):  # once, for all
        import_module(f"dragfree.{module}")
    wanted, faults, stopped = bits(whole), 0, 0
    for size in sizes:
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(whole, out / "run")
        for name, words in commands.items():
            limit = (
                (lambda n=size: _fill_disk(out, n * 1000))
                if disk
                else (lambda n=size: _limit_files(n * 1000))
            )
            status, text, _ = in_child(words, limit)
            (out / "ballast").unlink(missing_ok=True)
            lines = [line for line in text.splitlines() if not line.startswith("Compiling")]
            named = any(cause in text for cause in ("File too large", "No space left", "nothing to undo"))
            if status and not (status in (1, 2) and len(lines) == 1 and named):
                faults += 1
                print(f"  {name} at {size} kB: status {status}, {text[-500:]}")
            stopped += status != 0
        faults += bits(dragfree.run(short(), out / "new").folder) != wanted
    tried = f"{len(commands)} commands at {len(sizes)} limits"
    print(
        f"{'full disk' if disk else 'ulimit -f'}: {faults} faults in {tried}, of which {stopped} were stopped"
    )
    return not faults and stopped > 0


def cost(home: Path) -> bool:
    spent = [0.0]

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            started = time.thread_time()
            result = function(*arguments)
            spent[0] += time.thread_time() - started
            return result

        return call

    dragfree.run(short(), home / "warm")
    draft.sums_of, draft.seal = timed(checksums.sums_of), timed(checksums.seal)
    draft.origin_sum = timed(checksums.origin_sum)
    started = time.process_time()
    dragfree.run("science", home / "cost")
    total, started = time.process_time() - started, time.process_time()
    dragfree.verify(home / "cost")
    print(f"checksums: {spent[0]:.2f} of {total:.1f} CPU s ({spent[0] / total:.1%}) in the preset science")
    print(f"verify: {time.process_time() - started:.2f} CPU s")
    return spent[0] < 0.05 * total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["kills", "holes", "limits", "cost"])
    parser.add_argument("--count", type=int, help="of kills (20) or holes (100)")
    parser.add_argument("--sizes", type=int, nargs="+", default=LIMITS, help="limits in kB")
    parser.add_argument("--commands", nargs="+", help="to try under the limits; by default, all")
    parser.add_argument("--disk", type=Path, help="a small file system to fill, in place of ulimit -f")
    options, home = parser.parse_args(), Path(tempfile.mkdtemp())
    parts = {
        "kills": lambda: kills(home, options.count or 20),
        "holes": lambda: holes(home, options.count or 100),
        "limits": lambda: limits(home, options.sizes, options.commands, options.disk),
        "cost": lambda: cost(home),
    }
    passed = [parts[name]() for name in options.parts]
    shutil.rmtree(home)  # not in a finally, through which the children would pass
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
