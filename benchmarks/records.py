"""What a suite measures, and how it is saved."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from itertools import starmap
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
    seconds: float | None = None  # from a job that times only part of itself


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
    shown: bool = False  # on the page, besides the data file

    @property
    def label(self) -> str:
        return f"{self.table}, {self.case}"

    @property
    def finished(self) -> bool:
        return self.status in ("ok", "inaccurate")

    @property
    def competes(self) -> bool:
        """Whether its answer is good enough for its time to be held against nearpoint's."""
        return self.status == "ok" or (self.finished and (self.error or math.inf) <= NEAR_MISS)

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
        if not self.figures:
            return "not measured"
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


def save(records: Iterable[Record], file: Path) -> None:
    """Write the records as JSON, with a line for each row and target."""

    def text(key: str, value: Any) -> str:
        if isinstance(value, list) and value:
            return f'"{key}": [\n  ' + ",\n  ".join(map(_dumps, value)) + "\n ]"
        return f'"{key}": {_dumps(value)}'

    fields = ({"version": FORMAT_VERSION, **asdict(record)}.items() for record in records)
    blocks = ("{\n " + ",\n ".join(starmap(text, each)) + "\n}" for each in fields)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("[" + ", ".join(blocks) + "]\n", encoding="utf-8")


def _dumps(value: Any) -> str:
    """With five digits, and null for a figure that is not finite."""
    plain = json.loads(
        json.dumps(value, default=float),
        parse_float=lambda text: float(f"{float(text):.5g}"),
        parse_constant=lambda _: None,
    )
    return json.dumps(plain, ensure_ascii=False)


def load(file: Path) -> list[Record]:
    """The records of a file that holds one, or a list of them."""
    saved = json.loads(file.read_text(encoding="utf-8"))
    records = []
    for fields in saved if isinstance(saved, list) else [saved]:
        if fields.pop("version") != FORMAT_VERSION:
            raise ValueError(f"{file} has another format. Delete it and run the benchmarks again.")
        record = Record(**fields)
        record.rows = [Row(**row) for row in fields["rows"]]
        record.targets = [Target(**target) for target in fields["targets"]]
        for target in record.targets:
            target.figures = [
                Figure(math.nan if v is None else v, *rest) for v, *rest in target.figures
            ]
        records.append(record)
    return records


def fastest(peers: Iterable[Row]) -> Row | None:
    """The peer to beat. One that was stopped counts with its time limit.

    Inaccurate ones count if they come near, or if there is no other.
    """
    timed = [peer for peer in peers if peer.seconds is not None]
    rivals = [peer for peer in timed if peer.competes or peer.status == "stopped"] or timed
    return min(rivals, key=lambda peer: peer.seconds, default=None)


def speedup(ours: Row, peers: Iterable[Row]) -> Figure | None:
    """How many times as fast `ours` is as the fastest of the peers, if any ran."""
    peer = fastest(peers)
    if peer is None or ours.status == "skipped":
        return None
    return Figure(peer.seconds / ours.get("seconds"), ours.label, not peer.finished)


def ratio(row: Row, yardstick: Row, figure: str = "seconds") -> Figure | None:
    """A row's figure in units of another row's, if both ran."""
    if "skipped" in (row.status, yardstick.status):
        return None
    unit = yardstick.seconds if figure == "seconds" else yardstick.get(figure)
    return Figure(row.get(figure) / (unit or math.nan), row.label)
