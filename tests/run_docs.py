"""Run the ``sh`` and ``python`` blocks of the manual as printed, page by page, in a scratch folder."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RUNNERS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}


def main(pages):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for page in pages:
        blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
        started = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(ROOT / "examples", Path(folder, "examples"))
            for language, code in blocks:
                done = subprocess.run(
                    [*RUNNERS[language], code], cwd=folder, env=environment, capture_output=True, text=True
                )
                if done.returncode or "Warning" in done.stderr:
                    sys.exit(f"{page.name}:\n{code}\n{done.stderr}")
        print(f"{page.name}: {len(blocks)} blocks ran in {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))])
