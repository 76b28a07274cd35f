"""The host's end of a serial link to a board."""

from .port import DEFAULT_BAUD, SerialPort, add_baud_argument
from .receiver import Delivery

__all__ = ["DEFAULT_BAUD", "Delivery", "SerialPort", "add_baud_argument"]
