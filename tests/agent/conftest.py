import contextlib
import sys

import pytest

from agent.network import Host, Relay
from agent.puppet import SCRIPT, Puppet


@pytest.fixture
def host(broker):
    with contextlib.closing(Host(broker.port)) as listening:
        yield listening


@pytest.fixture
def relay(broker):
    with contextlib.closing(Relay(broker.port)) as running:
        yield running


@pytest.fixture(params=["cpython", "micropython"])
def node(request):
    """An interpreter of each kind, to run an agent in."""
    if request.param == "micropython":
        yield request.getfixturevalue("board")
        return
    with contextlib.closing(Puppet([sys.executable, SCRIPT])) as puppet:
        yield puppet


@pytest.fixture
def board(micropython):
    with contextlib.closing(Puppet(micropython.command(SCRIPT), micropython.env)) as puppet:
        yield puppet
