"""docs/benchmarks.md, from saved records."""

from collections import defaultdict
from importlib import import_module
from pathlib import Path

from benchmarks.records import Record, Row, fastest
from benchmarks.report import plots
from benchmarks.report.tables import duration, markdown, number
from benchmarks.suites import SECTIONS, SUITES

HERE = Path(__file__).parent
DATA_FILE = "benchmarks.json"


def write_page(records: list[Record], folder: Path) -> Path:
    """Write the page and its plots, and return the page's path."""
    by_name = {record.suite: record for record in records}
    parts = ["# Benchmarks", _introduction(records)]
    for name, others in SECTIONS.items():
        included = [by_name[suite] for suite in (name, *others) if suite in by_name]
        parts += _section(name, [row for record in included for row in record.rows], folder)
    parts += _peer_wins([row for record in records for row in record.rows])
    parts += [_text("method.md"), *_conditions(records), _text("data.md")]
    folder.mkdir(parents=True, exist_ok=True)
    page = folder / "benchmarks.md"
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return page


def _text(name: str) -> str:
    return (HERE / name).read_text(encoding="utf-8").strip()


def _introduction(records: list[Record]) -> str:
    count = sum(len(record.rows) for record in records)
    return (
        "Each table holds nearpoint against the **fastest** peer on that case, at equal accuracy.\n"
        "A speed-up below 1 means that [the peer wins](#where-a-peer-wins). All "
        f"{count:,} rows, with errors,\npasses and memory, are in [{DATA_FILE}]({DATA_FILE}). "
        "[Method](#method) says how to measure them again."
    )


def _cases(rows: list[Row]) -> list[tuple[Row, list[Row]]]:
    """nearpoint's first row of each case, and the case's other rows."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.label].append(row)
    firsts = (next((row for row in group if row.role == "ours"), None) for group in groups.values())
    return [(ours, [r for r in groups[ours.label] if r is not ours]) for ours in firsts if ours]


def _rival(others: list[Row]) -> Row | None:
    """The fastest peer, or failing that the first yardstick."""
    yardsticks = (row for row in others if row.role == "reference" and row.finished)
    return fastest(row for row in others if row.role == "peer") or next(yardsticks, None)


def _section(name: str, rows: list[Row], folder: Path) -> list[str]:
    cases = _cases([row for row in rows if row.shown])
    if not cases:
        return []
    suite = import_module(f"benchmarks.suites.{name}")
    parts = [f"## {suite.TITLE}", suite.__doc__.strip()]
    if name == "paper":
        for table in dict.fromkeys(ours.table for ours, _ in cases):
            parts += [f"**{table}**", _every_solver([c for c in cases if c[0].table == table])]
        return parts
    if name == "growth":
        file = "time-against-n.png"
        plots.time_against_n(rows, folder / "images" / file)
    else:
        file = f"benchmark-{name}.png"
        plots.times_by_case(cases, folder / "images" / file)
    parts.append(f"![{suite.TITLE}: the time of each solver](images/{file})")
    return [*parts, _against_the_fastest(cases)]


def _time(row: Row | None) -> str:
    if row is None or row.status == "skipped":
        return ""
    if row.status == "failed":
        return "failed"
    mark = "†" if row.status == "inaccurate" else ""
    return ("" if row.finished else "> ") + duration(row.seconds) + mark


def _against_the_fastest(cases: list[tuple[Row, list[Row]]]) -> str:
    lines, heading = [], "Fastest peer"
    for ours, others in cases:
        rival, speedup = _rival(others), ""
        if rival and rival.role != "peer":
            heading = "Against"
        if rival and ours.status == "ok":
            speedup = ("" if rival.finished else "> ") + _times(rival.seconds / ours.seconds)
        lines.append(
            [ours.label, _time(ours), rival.solver if rival else "", _time(rival), speedup]
        )
    return markdown(["Case", "nearpoint", heading, "Its time", "Speed-up"], lines)


def _times(factor: float) -> str:
    rounded = float(f"{factor:.2g}")
    return f"{rounded:.1f} ×" if 1 <= rounded < 10 else f"{number(rounded)} ×"


def _every_solver(cases: list[tuple[Row, list[Row]]]) -> str:
    """A column for each case, as the paper has it."""
    columns = [{row.solver: row for row in (ours, *others)} for ours, others in cases]
    solvers = dict.fromkeys(solver for column in columns for solver in column)
    lines = [[solver, *(_time(column.get(solver)) for column in columns)] for solver in solvers]
    return markdown(["", *(ours.case for ours, _ in cases)], [x for x in lines if any(x[1:])])


def _peer_wins(rows: list[Row]) -> list[str]:
    wins = defaultdict(list)
    for ours, others in _cases(rows):
        peer = fastest(row for row in others if row.role == "peer" and row.competes)
        if peer and ours.status != "ok":
            wins[ours.table, peer.solver].append(f"{ours.case} (**nearpoint: {ours.status}**)")
        elif peer and peer.seconds < ours.seconds:
            lead = _times(ours.seconds / peer.seconds)
            wins[ours.table, peer.solver].append(f"{ours.case} ({lead})")
    lines = [[table, peer, "; ".join(cases)] for (table, peer), cases in wins.items()]
    table = markdown(["Work", "Peer", "Cases, and how many times as fast it is"], lines)
    return ["## Where a peer wins", table if lines else "No peer is faster in any row."]


def _conditions(records: list[Record]) -> list[str]:
    # A suite that was rerun elsewhere adds its own value to a line.
    lines = [
        (key, "; ".join(dict.fromkeys(record.machine[key] for record in records)))
        for key in records[0].machine
    ]
    notes = [omission for record in records for omission in record.omissions]
    skipped = (row for record in records for row in record.rows if row.status == "skipped")
    if peers := dict.fromkeys(row.solver for row in skipped if row.facts.get("missing")):
        notes.append(f"These peers were not installed: {', '.join(peers)}.")
    if absent := [name for name in SUITES if name not in {record.suite for record in records}]:
        notes.append(f"These suites were not run: {', '.join(absent)}.")
    if any(record.mode == "smoke" for record in records):
        notes.append("Some figures are from `--smoke`, and mean nothing.")
    return [markdown(["Measured on", ""], lines), *notes]
