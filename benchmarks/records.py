"""What a suite measures, and how it is saved."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

FORMAT_VERSION = 1
# A peer that misses the accuracy but comes this close still counts against nearpoint.
NEAR_MISS = 1e-4


@dataclass
class Answer:
    """What a contender returns, unless it returns a `nearpoint.Result`."""

    x: Any
    passes: int | None = None
    note: str = ""
    facts: dict[str, float] = field(default_factory=dict)  # figures that a target needs


@dataclass
class Row:
    """One contender on one case."""

    table: str
    case: str
    solver: str
    role: str  # "ours", "peer", or "reference" for a yardstick that does less than the whole job
    status: str = "ok"  # or "inaccurate", "stopped", "skipped", "failed"
    seconds: float | None = None  # the time limit, for a row that was stopped
    passes: int | None = None
    memory: float | None = None
    error: float | None = None
    note: str = ""
    facts: dict[str, float] = field(default_factory=dict)

    @property
    def finished(self) -> bool:
        return self.status in ("ok", "inaccurate")

    @property
    def competes(self) -> bool:
        """Whether its answer is good enough for its time to be held against nearpoint's."""
        return self.status == "ok" or (self.finished and self.error <= NEAR_MISS)

    def get(self, figure: str) -> float:
        """A field or fact of a right answer, or else NaN, which meets no target."""
        value = self.facts.get(figure, getattr(self, figure, None))
        return value if self.status == "ok" and value is not None else math.nan


class Figure(NamedTuple):
    """A figure held against a target, and the case it comes from."""

    value: float
    case: str = ""
    at_least: bool = False  # the peer was stopped, so the true ratio is larger


@dataclass
class Target:
    """The worst of some figures against a goal. Without a goal it is only reported."""

    text: str
    relation: str  # "≥" or "≤"
    goal: float | None
    unit: str
    figures: list[Figure]

    @property
    def worst(self) -> Figure:
        sign = 1 if self.relation == "≥" else -1
        return min(self.figures, key=lambda f: -math.inf if math.isnan(f.value) else sign * f.value)

    @property
    def verdict(self) -> str:
        worst = self.worst
        if self.goal is None:
            return "reported"
        if worst.value >= self.goal if self.relation == "≥" else worst.value <= self.goal:
            return "met"
        return "undecided" if worst.at_least else "missed"


@dataclass
class Record:
    """All that one run of one suite found."""

    suite: str
    mode: str
    machine: dict[str, str]
    seconds: float = 0.0
    rows: list[Row] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        text = json.dumps({"version": FORMAT_VERSION, **asdict(self)}, indent=1, default=float)
        (folder / f"{self.suite}.json").write_text(text)

    @classmethod
    def load(cls, file: Path) -> "Record":
        saved = json.loads(file.read_text())
        if saved.pop("version") != FORMAT_VERSION:
            raise ValueError(f"{file} has another format. Delete it and run its suite again.")
        record = cls(**saved)
        record.rows = [Row(**row) for row in saved["rows"]]
        record.targets = [
            Target(**{**target, "figures": [Figure(*figure) for figure in target["figures"]]})
            for target in saved["targets"]
        ]
        return record


def speedup(ours: Row, peers: Iterable[Row], figure: str = "seconds") -> Figure:
    """How many times faster `ours` is than the fastest of the peers.

    A stopped peer counts with its time limit. Inaccurate ones count if they come near, or if there
    is no other. `figure` names a part of the time, for the rows that have it among their facts.
    """
    timed = [peer for peer in peers if peer.seconds is not None]
    rivals = [peer for peer in timed if peer.competes or peer.status == "stopped"] or timed
    if not rivals:
        return Figure(math.nan, ours.case)
    seconds, stopped = min((p.facts.get(figure, p.seconds), not p.finished) for p in rivals)
    own = ours.get(figure if figure in ours.facts else "seconds")
    return Figure(seconds / own, ours.case, stopped)


def ratio(row: Row, yardstick: Row, figure: str = "seconds") -> Figure:
    """A row's figure in units of another row's."""
    return Figure(row.get(figure) / (yardstick.get(figure) or math.nan), row.case)
