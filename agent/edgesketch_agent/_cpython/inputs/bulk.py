"""Sum a capture by flow with NumPy, several times faster than packet by packet.

Only the common forms are read here: IPv4 and IPv6 with sound lengths and no extension headers,
bare or behind VLAN tags. The rest goes to `dissect`, which defines the result.
"""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..keys import Flow
from . import packets
from .captures import packets_of, supported_batches
from .containers import RECORD_HEADER_SIZE, Batch
from .source import Source

_Bytes = NDArray[np.uint8]
_Ints = NDArray[np.int64]
_Mask = NDArray[np.bool_]
FlowTotal = tuple[Flow, int, int]
"""A flow, without its MAC addresses, and its bytes and packets in some part of the capture."""

_MIN_BATCH = 200  # packets; below this NumPy's cost per call outweighs its speed
_PADDING = bytes(128)  # lets a header be fetched past the last packet, before it is found short
_MAX_TAGS = 2
# The places of the ethertype and of its payload.
_LINK_HEADERS = {
    packets.ETHERNET: (12, 14),
    packets.LINUX_SLL: (14, 16),
    packets.LINUX_SLL2: (0, 20),
}
_HAS_PORTS = np.isin(np.arange(256), list(packets.WITH_PORTS))
_IS_EXTENSION = np.isin(np.arange(256), list(packets.EXTENSION_HEADERS))
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def flow_totals(source: Source) -> Iterator[FlowTotal]:
    """Totals that add up to those of `read_packets`. A flow may come more than once."""
    for batch in supported_batches(source, in_bulk=True):
        link_type = batch.interface.link_type
        is_common = link_type in _LINK_HEADERS or link_type == packets.RAW_IP
        if is_common and len(batch.starts) >= _MIN_BATCH:
            columns = _Columns(batch)
            yield from columns.ipv4_totals()
            yield from columns.ipv6_totals()
            batch = batch._replace(starts=columns.unread())
        for _, flow, length in packets_of(batch, source):
            yield flow, length, 1


class _Columns:
    """The packets of a batch, a field at a time."""

    def __init__(self, batch: Batch) -> None:
        self._data = np.frombuffer(batch.data + _PADDING, np.uint8)
        self._starts = np.array(batch.starts, np.int64)
        self._is_unread = np.ones(len(self._starts), np.bool_)
        captured = self._fetch(self._starts + 8, 4).view(batch.interface.byte_order + "u4")[:, 0]
        at = self._starts + RECORD_HEADER_SIZE
        self._ends = at + captured
        self._ethertypes, self._ip_starts = self._find_ip(batch.interface.link_type, at)

    def unread(self) -> list[int]:
        """The starts of the records that no total has counted."""
        starts: list[int] = self._starts[self._is_unread].tolist()
        return starts

    def ipv4_totals(self) -> Iterator[FlowTotal]:
        rows, header = self._headers(packets.IPV4, packets.IPV4_HEADER_SIZE)
        words, first, protocols = header.view(">u2"), header[:, 0], header[:, 9]
        lengths = words[:, 1].astype(np.int64)
        is_sound = (first >= 0x45) & (first <= 0x4F) & (lengths >= packets.IPV4_HEADER_SIZE)
        has_ports = _HAS_PORTS[protocols] & (words[:, 3] & packets.FRAGMENT_OFFSET == 0)
        ports = self._ports(rows, self._ip_starts[rows] + 4 * (first & 15), has_ports)
        self._is_unread[rows[is_sound]] = False
        return _sum_by_flow(header[:, 12:], protocols, ports, lengths, is_sound)

    def ipv6_totals(self) -> Iterator[FlowTotal]:
        rows, header = self._headers(packets.IPV6, packets.IPV6_HEADER_SIZE)
        payloads, protocols = header.view(">u2")[:, 2].astype(np.int64), header[:, 6]
        is_sound = (header[:, 0] >> 4 == 6) & (payloads > 0) & ~_IS_EXTENSION[protocols]
        transport = self._ip_starts[rows] + packets.IPV6_HEADER_SIZE
        ports = self._ports(rows, transport, _HAS_PORTS[protocols])
        self._is_unread[rows[is_sound]] = False
        lengths = payloads + packets.IPV6_HEADER_SIZE
        return _sum_by_flow(header[:, 8:], protocols, ports, lengths, is_sound)

    def _find_ip(self, link_type: int, at: _Ints) -> tuple[NDArray[np.integer], _Ints]:
        if link_type == packets.RAW_IP:
            return np.where(self._data[at] >> 4 == 6, packets.IPV6, packets.IPV4), at
        type_offset, payload_offset = _LINK_HEADERS[link_type]
        ethertypes, at = self._uint16(at + type_offset), at + payload_offset
        for _ in range(_MAX_TAGS):
            tagged = np.flatnonzero(np.isin(ethertypes, packets.VLAN_TAGS))
            ethertypes[tagged] = self._uint16(at[tagged] + 2)
            at[tagged] += 4
        return ethertypes, at

    def _headers(self, ethertype: int, size: int) -> tuple[_Ints, _Bytes]:
        """Which packets hold `size` bytes of this protocol, and those bytes."""
        is_whole = self._ip_starts + size <= self._ends
        rows = np.flatnonzero((self._ethertypes == ethertype) & is_whole)
        return rows, self._fetch(self._ip_starts[rows], size)

    def _ports(self, rows: _Ints, at: _Ints, has_ports: _Mask) -> _Bytes:
        ports = self._fetch(at, 4)
        ports[~has_ports | (at + 4 > self._ends[rows])] = 0
        return ports

    def _uint16(self, at: _Ints) -> _Ints:
        return self._data[at].astype(np.int64) << 8 | self._data[at + 1]

    def _fetch(self, at: _Ints, size: int) -> _Bytes:
        return sliding_window_view(self._data, size)[at]


def _sum_by_flow(
    addresses: _Bytes, protocols: _Bytes, ports: _Bytes, lengths: _Ints, wanted: _Mask
) -> Iterator[FlowTotal]:
    if not wanted.any():
        return
    size = addresses.shape[1] // 2
    fields = struct.Struct(f"!{size}s{size}sBHH3x")  # as in Flow, padded to whole 64-bit words
    padding = np.zeros((len(lengths), 3), np.uint8)
    flows = np.column_stack((addresses, protocols, ports, padding)).view(np.uint64)
    # Sorting by a hash brings equal flows together. A collision only splits a flow's total.
    hashes = np.zeros(len(flows), np.uint64)
    for column in flows.T:
        hashes = (hashes ^ hashes >> np.uint64(32) ^ column) * _MIXER
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(hashes[rows])]
    flows = flows.take(rows, axis=0)
    firsts = np.flatnonzero(np.r_[True, (flows[1:] != flows[:-1]).any(axis=1)])
    octets = np.add.reduceat(lengths[rows], firsts)
    counts = np.diff(firsts, append=len(rows))
    distinct = (Flow(*values) for values in fields.iter_unpack(flows[firsts].tobytes()))
    yield from zip(distinct, octets.tolist(), counts.tolist(), strict=True)
