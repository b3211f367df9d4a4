"""The time that the whole debris campaign takes: python -m benchmarks.formation [WORKERS]."""

import sys
import tempfile
import time
from pathlib import Path

from dragfree.pipeline.schedule.executor import Executor
from dragfree.studies import load_settings
from dragfree.studies.framework import conduct

TARGET = 600.0  # s


def main() -> int:
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else None
    settings = load_settings("formation-debris")
    wall, cpu = time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder, Executor(workers) as executor:
        result = conduct("formation-debris", settings, Path(folder) / "study", executor)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(*(table.as_text() for table in result.tables[:2]), sep="\n\n")
    print(f"\n{wall:.0f} s on {executor.threads} workers ({cpu:.0f} s of CPU); the target is {TARGET:.0f} s")
    return int(wall > TARGET)


if __name__ == "__main__":
    sys.exit(main())
