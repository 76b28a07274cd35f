import sys
from contextlib import ExitStack

import pytest

from router.harness import Inbox
from support.tools import require


@pytest.fixture
def inbox(broker):
    with Inbox(broker.port) as inbox:
        yield inbox


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_namespace(stack):
    if sys.platform != "linux":
        pytest.skip("live capture needs Linux")
    from router.namespaces import Namespace

    def make():
        try:
            return stack.enter_context(Namespace())
        except PermissionError:
            pytest.skip("making network namespaces needs root")

    require("ip")
    return make
