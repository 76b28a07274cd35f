"""Drive an agent in another interpreter, a statement at a time."""

import json
import subprocess
from pathlib import Path

SCRIPT = Path(__file__).with_name("scripts") / "puppet.py"


class Puppet:
    """`node(code)` runs code in scripts/puppet.py, and returns its value if it is an expression."""

    def __init__(self, command, env=None):
        self.process = subprocess.Popen(
            command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def __call__(self, code):
        print(json.dumps(code), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line.startswith("= "), line + self.process.stdout.read()
        return json.loads(line[2:])

    def close(self):
        with self.process:
            self.process.kill()
