"""Who is in a sum of sketches, and how fully. Ledgers add up, as the sketches do."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]  # a set of senders, indexed by their ids

_STORED = np.dtype("<i8")
DIGEST_MASK = 0xFFFF_FFFF


class Entry(NamedTuple):
    """One sender's part in a sum."""

    frames: int
    seconds: int  # of the span, each counted once
    partial: int  # frames whose node was not counting throughout, or did not know the time
    unfinished: int  # frames that promised a further part, less the parts that final ones claim
    digest: int  # from a site's host: equal where the same nodes were merged


_FRAMES, _SECONDS, _PARTIAL, _UNFINISHED, _DIGEST = range(len(Entry._fields))


class Ledger:
    """An entry for each sender id below `size`."""

    def __init__(self, size: int) -> None:
        self._entries = np.zeros((size, len(Entry._fields)), np.int64)

    def add(self, senders: Sequence[int], entries: Sequence[Entry]) -> None:
        """Add one entry for each of `senders`, which may repeat."""
        if senders:
            np.add.at(self._entries, list(senders), np.array(entries, np.int64))

    def add_stored(self, stored: bytes) -> None:
        """Add a ledger that `to_bytes` wrote."""
        columns = _unpack(stored)
        self._entries[columns[0]] += columns[1:].T

    def to_bytes(self) -> bytes:
        """Return the ids in use (as steps) and each field in turn, little-endian and deflated."""
        senders = np.flatnonzero(self.present)
        columns = np.vstack([np.diff(senders, prepend=0), self._entries[senders].T])
        return zlib.compress(columns.astype(_STORED).tobytes(), 1)

    def remove(self, senders: Mask) -> None:
        """Strike out the entries of `senders`."""
        self._entries[senders] = 0

    @property
    def frames(self) -> NDArray[np.int64]:
        """The number of frames of each sender."""
        return self._entries[:, _FRAMES]

    @property
    def digests(self) -> NDArray[np.int64]:
        """The digest of each sender."""
        return self._entries[:, _DIGEST] & DIGEST_MASK

    @property
    def present(self) -> Mask:
        """The senders with any frame."""
        return self.frames > 0

    def reported(self, seconds: int) -> Mask:
        """Return the senders that have sent all that they will for a span of this length."""
        finished: Mask = self._entries[:, _UNFINISHED] == 0
        return finished & (self._entries[:, _SECONDS] >= seconds)

    def complete(self, seconds: int) -> Mask:
        """Return the senders whose traffic over a span of this length is all there."""
        counted_throughout: Mask = self._entries[:, _PARTIAL] == 0
        return counted_throughout & self.reported(seconds)


def ids_of(senders: Mask) -> list[int]:
    """List a set of senders."""
    ids: list[int] = np.flatnonzero(senders).tolist()
    return ids


def stored_senders(stored: bytes) -> NDArray[np.int64]:
    """Return the sender ids in a ledger that `Ledger.to_bytes` wrote."""
    senders: NDArray[np.int64] = _unpack(stored)[0]
    return senders


def _unpack(stored: bytes) -> NDArray[np.int64]:
    numbers = np.frombuffer(zlib.decompress(stored), _STORED).astype(np.int64)
    columns = numbers.reshape(1 + len(Entry._fields), -1)
    columns[0] = columns[0].cumsum()
    return columns
