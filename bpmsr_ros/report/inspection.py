"""What ``bpmsr inspect`` prints: a scenario file, whose comments describe the log."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bpmsr_ros.report.text import MAX_ROWS, table
from bpmsr_ros.scenario.load import as_yaml
from bpmsr_ros.scenario.names import counted, listing
from bpmsr_ros.topology.samples import Taken

if TYPE_CHECKING:
    from bpmsr_ros.analysis.inspection import Inspection


def printable(text: str) -> str:
    """Keep a log's text on its line, where it can neither end a comment nor steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def inspection_text(found: "Inspection") -> str:
    lines = [line for block in _blocks(found) for line in block.split("\n")]
    comments = "".join(f"# {line}".rstrip() + "\n" for line in lines)
    return comments + as_yaml(found.scenario).rstrip()


def _blocks(found: "Inspection") -> Iterator[str]:
    samples, account, presence = found.samples, found.samples.account, found.presence
    files = printable(listing((file.name for file in found.files), 3))
    yield f"{samples.kind.capitalize()} of {counted(len(presence), 'robot')}, in {files}"
    yield f"Read as: {', '.join(account.formats)}"
    each = {"positions": "robot", "ranges": "pair"}.get(samples.kind)
    rate = f", at {1 / found.step:.3g} Hz for each {each}" if found.step and each else ""
    yield f"{counted(len(samples.times), 'sample')} over {found.duration:,.6g} s{rate}"
    if found.extent:
        spans = (
            f"{field} {round(low, 2) + 0.0:.2f} to {round(high, 2) + 0.0:.2f} m"
            for field, (low, high) in found.extent.items()
        )
        yield f"Extent: {', '.join(spans)}"
    if origin := account.origin:
        yield (
            f"x is east, y north and z up of the first fix: latitude {origin.latitude:.7f}, "
            f"longitude {origin.longitude:.7f}, height {origin.height:.2f} m"
        )
    yield ""
    yield table(("field", "from", "unit"), _field_rows(account.taken))
    if account.unused:
        yield f"Not used: {printable(listing(account.unused, 12))}"
    yield ""
    rows = [
        [
            printable(each.robot),
            f"{each.samples:,}",
            f"{each.first:.2f} s",
            f"{each.last:.2f} s",
            f"{each.rate:.3g} Hz" if each.rate else "-",
            f"{each.gaps}, up to {each.longest_gap:.2f} s" if each.gaps else "none",
        ]
        for each in presence[:MAX_ROWS]
    ]
    header = ("robot", "samples", "first", "last", "rate", "gaps")
    width = 4 if samples.kind == "contacts" else len(header)
    yield table(header[:width], [row[:width] for row in rows], len(presence))
    yield ""
    for offer in found.alternatives[:8]:
        where = (
            offer.topics
            if isinstance(offer.topics, str)
            else f"the tf frames {listing(offer.topics)}"
        )
        yield f"Also {offer.kind} of {counted(offer.robots, 'robot')} on {printable(where)}"
    if len(presence) == 1:
        yield "A fleet needs a second robot, so the scenario has a follower with no data."
    yield "A scenario that runs on it. Choose the leaders and F."
    if samples.kind != "contacts":
        yield "The radius is the median distance between two robots; put in your radios' range."


def _field_rows(taken: tuple[Taken, ...]) -> list[tuple[str, str, str]]:
    sources: dict[tuple[str, str], list[str]] = {}
    for each in taken:
        unit = each.unit + (" (assumed)" if each.is_assumed else "")
        sources.setdefault((each.field, unit), []).append(printable(each.source))
    return [(field, listing(names, 2), unit) for (field, unit), names in sources.items()]
