"""Read captures and tables, from files or standard input, gzipped or not."""

from .captures import read_datagrams, read_packets
from .readers import UNITS, Counting, Reader, TrafficReader, open_reader
from .source import Format, Source, open_source
from .table_options import TableOptions, add_table_arguments, table_options

__all__ = [
    "UNITS",
    "Counting",
    "Format",
    "Reader",
    "Source",
    "TableOptions",
    "TrafficReader",
    "add_table_arguments",
    "open_reader",
    "open_source",
    "read_datagrams",
    "read_packets",
    "table_options",
]
