"""An environment of its own for LISA Instrument, which pins another Dask."""

import os
import subprocess
import sys
from pathlib import Path

PACKAGES = ("lisainstrument==2.3.0", "lisagwresponse", "pytdi")


def peer_python() -> Path:
    """Its interpreter, installed on first use. DRAGFREE_PEER names another folder than .venv-peer."""
    home = Path(os.environ.get("DRAGFREE_PEER") or Path(__file__).parents[1] / ".venv-peer")
    python = home / "bin" / "python"
    present = "import importlib.metadata as m; m.version('lisainstrument')"
    if not python.exists() or subprocess.run([python, "-c", present], capture_output=True).returncode:
        print(f"Installing {', '.join(PACKAGES)} in {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return python
