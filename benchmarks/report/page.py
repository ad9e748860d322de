"""docs/benchmarks.md, from saved records."""

from importlib import import_module
from itertools import groupby
from pathlib import Path

from benchmarks.records import Record, Row
from benchmarks.report.plots import PLOTS
from benchmarks.report.tables import COLUMNS, cells, markdown, number, ours_beside, target_cells
from benchmarks.suites import SUITES

HERE = Path(__file__).parent


def write_page(records: list[Record], folder: Path) -> Path:
    """Write the page and its plots, and return the page's path."""
    parts = [
        "# Benchmarks",
        *_conditions(records),
        *_targets(records),
        *_peer_wins(records),
        (HERE / "method.md").read_text(encoding="utf-8").strip(),
        *(part for record in records for part in _section(record, folder)),
        (HERE / "data.md").read_text(encoding="utf-8").strip(),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    page = folder / "benchmarks.md"
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return page


def _conditions(records: list[Record]) -> list[str]:
    # A suite that was rerun elsewhere adds its own value to a line.
    lines = [
        (key, "; ".join(dict.fromkeys(record.machine[key] for record in records)))
        for key in records[0].machine
    ]
    commands = " and ".join(dict.fromkeys(f"`{_command(record)}`" for record in records))
    minutes = sum(record.seconds for record in records) / 60
    text = f"Every figure on this page was measured by {commands}, in {minutes:.0f} min."
    absent = [name for name in SUITES if name not in {record.suite for record in records}]
    if absent:
        text += f" These suites were not run: {', '.join(absent)}."
    return [text, markdown(["Measured on", ""], lines)]


def _targets(records: list[Record]) -> list[str]:
    lines = []
    for record in records:
        for target in record.targets:
            text, goal, reached, case, verdict = target_cells(target)
            verdict = verdict if verdict in ("met", "reported") else f"**{verdict}**"
            lines.append([text, goal, reached, f"[{case}]({_anchor(record)})", verdict])
    goals = [target for record in records for target in record.targets if target.goal is not None]
    met = sum(target.verdict == "met" for target in goals)
    return [
        "## Targets",
        f"{met} of {len(goals)} targets are met. Each line gives the worst of its cases. A figure "
        "marked > is a lower bound, because the peer was stopped.",
        markdown(["Figure", "Target", "Reached", "Worst case", ""], lines),
    ]


def _peer_wins(records: list[Record]) -> list[str]:
    lines = []
    for record in records:
        for row in record.rows:
            ours = ours_beside(row, record.rows)
            if row.role != "peer" or not row.competes or ours is None:
                continue
            if ours.status != "ok" or row.seconds < ours.seconds:
                lead = number(ours.get("seconds") / row.seconds)
                lead = f"{lead} ×" if ours.status == "ok" else f"nearpoint: {ours.status}"
                case = f"[{_text(record)[0]}]({_anchor(record)}): {row.case}"
                lines.append([case, row.solver, lead, cells(row, record.rows)[-1]])
    table = markdown(["Case", "Peer", "Faster by", "Note"], lines)
    return ["## Where a peer wins", table if lines else "No peer is faster in any row below."]


def _section(record: Record, folder: Path) -> list[str]:
    title, prose = _text(record)
    parts = [f"## {title}", prose, f"`{_command(record)} --only {record.suite}`"]
    if record.suite in PLOTS and any(row.finished for row in record.rows):
        name, description, draw = PLOTS[record.suite]
        draw(record, folder / "images" / name)
        parts.append(f"![{description}](images/{name})")
    for table, rows in groupby(record.rows, lambda row: row.table):
        parts += [f"### {table}", _table(list(rows))]
    return parts + record.omissions


def _table(rows: list[Row]) -> str:
    """The rows, with each case named once, skipped peers on one line, and no empty column."""
    lines = []
    for _, group in groupby(rows, lambda row: row.case):
        same_case = list(group)
        block = [cells(row, rows) for row in same_case if row.status != "skipped"]
        skipped = [row.solver for row in same_case if row.status == "skipped"]
        if skipped:
            block.append([*[""] * (len(COLUMNS) - 1), f"skipped: {', '.join(skipped)}"])
        lines += [block[0], *(["", *line[1:]] for line in block[1:])]
    used = [k for k in range(len(COLUMNS)) if any(line[k] for line in lines)]
    return markdown([COLUMNS[k] for k in used], [[line[k] for k in used] for line in lines])


def _text(record: Record) -> tuple[str, str]:
    suite = import_module(f"benchmarks.suites.{record.suite}")
    return suite.TITLE, suite.__doc__.strip()


def _anchor(record: Record) -> str:
    return "#" + _text(record)[0].lower().replace("'", "").replace(" ", "-")


def _command(record: Record) -> str:
    return "python -m benchmarks" + ("" if record.mode == "quick" else f" --{record.mode}")
