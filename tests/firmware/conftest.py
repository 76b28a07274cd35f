import contextlib

import pytest

from firmware.rig import Rig
from support.board import Board


@pytest.fixture
def board(micropython, tmp_path):
    with contextlib.closing(Board(micropython, tmp_path)) as board:
        yield board


@pytest.fixture
def make_rig(board, tmp_path, monkeypatch):
    monkeypatch.setenv("EDGESKETCH_WIFI_PASSWORD", "pass'wörd")
    with contextlib.ExitStack() as cleanup:
        yield lambda **options: Rig(tmp_path, board, cleanup, **options)
