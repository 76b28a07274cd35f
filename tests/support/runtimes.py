"""Run code on real MicroPython, with the core and the agent importable."""

import os
import subprocess
from pathlib import Path

from .tools import ROOT, missing, require

SOURCES = [ROOT / "core_mpy", ROOT / "agent"]
_WASM = Path(__file__).parent / "wasm"


def _output(command, env=None, timeout=240, stdin=""):
    done = subprocess.run(
        command, env=env, input=stdin, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class MicroPython:
    """The unix port, or the interpreter that the MICROPYTHON variable names."""

    def __init__(self):
        self.program = os.environ.get("MICROPYTHON") or require("micropython")
        self.env = {**os.environ, "MICROPYPATH": ":".join([*map(str, SOURCES), ".frozen"])}

    def command(self, code, *args, heap="8m"):
        """Return the command line that runs a script's Path, or a string of code."""
        script = [str(code)] if isinstance(code, Path) else ["-c", code]
        return [self.program, "-X", f"heapsize={heap}", *script, *map(str, args)]

    def run(self, code, *args, heap="8m", env=None, timeout=240):
        """Run to the end and return what was printed."""
        return _output(self.command(code, *args, heap=heap), env or self.env, timeout)

    def has_viper(self):
        """Say whether this port can compile to machine code."""
        probe = "try: exec('@micropython.viper\\ndef f(): pass'); print(1)\nexcept SyntaxError: 0"
        return bool(self.run(probe))


class MicroPython32:
    """The WebAssembly port under Node.js: small ints have 31 bits, as on a board."""

    def __init__(self):
        self._node = require("node")
        if not (_WASM / "node_modules").is_dir():
            missing("32-bit MicroPython (make test installs it)")

    def run(self, code):
        """Run a script's Path, or a string of code, and return what was printed."""
        text = code.read_text() if isinstance(code, Path) else code
        return _output([self._node, _WASM / "run.mjs", *SOURCES], stdin=text)
