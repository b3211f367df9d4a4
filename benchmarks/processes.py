"""Timing whole processes."""

import json
import os
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def measure(*command: object, environment: dict[str, str] | None = None, most_bytes: int = 0) -> Cost:
    """A child's peak memory starts at its parent's, so the parent is a bare interpreter running this file."""
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (most_bytes, most_bytes))
    done = subprocess.run(
        [sys.executable, "-I", __file__, *map(str, command)],
        stdout=subprocess.PIPE,
        preexec_fn=cap if most_bytes else None,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (environment or {}),  # as when installed
    )
    if done.returncode:
        sys.exit(f"{command} failed")
    return Cost(*json.loads(done.stdout))


def measure_run(out: Path, *arguments: object, environment: dict[str, str] | None = None) -> Cost:
    return measure(
        sys.executable, "-m", "dragfree", "run", "-q", "-o", out, *arguments, environment=environment
    )


if __name__ == "__main__":
    start = time.perf_counter()
    subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    per_unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps(Cost(seconds, usage.ru_utime + usage.ru_stime, per_unit * usage.ru_maxrss)))
