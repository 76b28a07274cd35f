"""The code in docs/agent.md, run as it is written."""

import re

from agent.network import FLEET, SECRET, SEED
from edgesketch_agent import Agent
from support.tools import ROOT


def test_a_paho_client_can_be_plugged_in(host):
    page = (ROOT / "docs" / "agent.md").read_text(encoding="utf-8")
    (sample,) = (code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "paho" in code)
    names = {"Agent": Agent, "client": host.client, "SEED": f"{SEED:x}", "SECRET": SECRET.hex()}
    exec(sample.replace('"office"', repr(FLEET)), names)
    names["agent"].count(b"pump", 1500)
    assert names["agent"].flush()
    host.wait_for_total(1500)
