"""Run MicroPython's unix port with the core importable."""

import os
import subprocess
import sys
from pathlib import Path

from ._report import ROOT

MICROPYTHON = os.environ.get("MICROPYTHON") or Path(sys.executable).with_name("micropython")


def run_micropython(*arguments: str | Path) -> str:
    """Return what it prints."""
    environment = {**os.environ, "MICROPYPATH": str(ROOT / "core_mpy")}
    command = [MICROPYTHON, "-X", "heapsize=16m", *arguments]
    return subprocess.check_output(command, env=environment, text=True)
