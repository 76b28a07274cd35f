"""The code in docs/agent.md, run as it is written."""

from agent.network import FLEET, SECRET, SEED
from edgesketch_agent import Agent
from support.manual import code_blocks


def test_a_paho_client_can_be_plugged_in(host):
    (sample,) = (code for code in code_blocks("docs/agent.md", "python") if "paho" in code)
    names = {"Agent": Agent, "client": host.client, "SEED": f"{SEED:x}", "SECRET": SECRET.hex()}
    exec(sample.replace('"office"', repr(FLEET)), names)
    names["agent"].count(b"pump", 1500)
    assert names["agent"].flush()
    host.wait_for_total(1500)
