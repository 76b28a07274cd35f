"""What the journal keeps: readings, the state of each rule, and alerts.

Amounts are in the stream's unit, over the span of the reading, even where the rule's threshold is
a rate or a share. A rule's subject is the name of a node or a group, or "fleet".
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple


class Verdict(StrEnum):
    BREACH = "breach"  # the whole interval is past the threshold
    BETWEEN = "between"
    CLEAR = "clear"  # the whole interval is back past the clear level
    LEARNING = "learning"
    NO_DATA = "no data"


class Reading(NamedTuple):
    """One rule's answer for one subject, in the span that ends with the window at `window`."""

    window: int
    verdict: Verdict
    value: float | None  # None where the exact totals decided, and low and high are their bounds
    low: float
    high: float
    base: float  # the volume that shares are shares of
    threshold: float | None
    nodes: int


class State(StrEnum):
    OK = "ok"
    PENDING = "pending"
    FIRING = "firing"
    LEARNING = "learning"
    NO_DATA = "no data"


class RuleState(NamedTuple):
    """Where one rule stands for one subject."""

    rule: str
    subject: str
    state: State
    note: str  # why there is no data; an alert that is firing stays so meanwhile


class Named(NamedTuple):
    """A key or a node, and its amount."""

    name: str
    value: float


@dataclass(frozen=True)
class Evidence:
    """Why an alert fired."""

    summary: str  # one line, with the value and the threshold in people's units
    compared: str
    start: int
    end: int
    unit: str
    value: float
    low: float
    high: float
    threshold: float
    base: float = 0
    node_count: int = 0
    nodes: list[Named] = field(default_factory=list)  # the largest few, by volume
    missing_count: int = 0
    missing: list[str] = field(default_factory=list)  # the first few
    keys_compared: str = ""  # what `rose` and `fell` are differences of
    rose: list[Named] = field(default_factory=list)
    fell: list[Named] = field(default_factory=list)


@dataclass(frozen=True)
class Alert:
    id: int
    rule: str
    subject: str
    measure: str
    stream: str
    severity: str
    window: int  # the start of the window that fired it; with rule and subject, its link
    began: int  # the start of its first window in breach
    ended: int | None  # the start of the first window that was clear again
    fired_at: float  # this and the next by the host's clock, which replayed traffic is far behind
    resolved_at: float | None
    resolution: str
    late: bool  # found in data that came after its window had closed
    evidence: Evidence

    @property
    def is_firing(self) -> bool:
        return self.resolved_at is None

    def as_json(self) -> dict[str, Any]:
        """Return one flat object, as receivers get it."""
        fields = {**vars(self), **vars(self.evidence)}
        del fields["evidence"]
        fields["status"] = "firing" if self.is_firing else "resolved"
        for name, label in (("nodes", "node"), ("rose", "key"), ("fell", "key")):
            fields[name] = [{label: each.name, "value": each.value} for each in fields[name]]
        return fields
