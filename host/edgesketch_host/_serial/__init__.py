"""The host's end of a serial link to a board."""

from .port import DEFAULT_BAUD, SerialPort
from .receiver import Delivery

__all__ = ["DEFAULT_BAUD", "Delivery", "SerialPort"]
