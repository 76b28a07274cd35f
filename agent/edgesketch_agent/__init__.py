"""Count traffic in windows and deliver them to a host, on MicroPython and CPython."""

from ._agent import Agent

__all__ = ["Agent"]
