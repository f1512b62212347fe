"""One graph from a file, as networkx writes it: an edge list or GraphML."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import ParseError

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.document import as_number
from bpmsr_ros.scenario.text_files import read_text

MAX_CHARACTERS = 64 << 20  # unpacked

_OTHER_ENDINGS = (".adjlist", ".gml", ".gexf", ".net", ".dot", ".gv", ".json", ".mtx", ".g6")
_HEADERS = (("source", "target"), ("from", "to"), ("sender", "receiver"), ("src", "dst"))
#: A dict of attributes, a comment that is no spreadsheet's error, Excel's first line, or a rule.
_REST = re.compile(r"""["']?\{.*|#(?!N/A|[A-Z/0]+[!?]).*|^\s*(?:%|sep=|[-=]{3}).*""")
_WEIGHT = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class GraphFile:
    edges: Iterable[tuple[str, str, int]]  # both ends as written, and the line if it is known
    is_directed: bool | None  # None where the format does not say
    unused: tuple[str, ...] = ()  # columns, which might have said when an edge counts


def read_graph(path: Path) -> GraphFile:
    if other := {*map(str.lower, path.suffixes)}.intersection(_OTHER_ENDINGS):
        raise InputError(f"{path}: {other.pop()} is not read; save it as an edge list or GraphML")
    # DOS tools end a file with Ctrl-Z, and text from a web page has non-breaking spaces.
    text = "".join(read_text(path, MAX_CHARACTERS)).rstrip("\x1a").replace("\xa0", " ")
    return _graphml(path, text) if text.lstrip().startswith("<") else _edge_list(path, text)


def _graphml(path: Path, text: str) -> GraphFile:
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which GraphML has no use for")
    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise InputError(f"{path}: holds several graphs, or nested ones; save one to a file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about attributes, which are not used
            # The text is decoded, and an editor may have left the old encoding's name.
            graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ParseError, nx.NetworkXError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: not valid GraphML: {error}") from None
    return GraphFile([(u, v, 0) for u, v in graph.edges()], graph.is_directed())


def _edge_list(path: Path, text: str) -> GraphFile:
    """networkx's own parser skips a line that it cannot split, and knows no line numbers."""
    lines = enumerate(map(_cells, text.splitlines()), 1)
    rows = ((number, cells) for number, cells in lines if cells)
    top = next(rows, None)
    if top is None:
        return GraphFile([], None)
    first = [cell.casefold() for cell in top[1]]
    # pandas and Gephi write a header, and then any number of attributes.
    named = next(([*map(first.index, names)] for names in _HEADERS if {*names} <= {*first}), None)
    sender, receiver = named or (0, 1)

    def edges() -> Iterator[tuple[str, str, int]]:
        for number, cells in rows if named else chain([top], rows):
            is_weighted = len(cells) == len(first) == 3 and _WEIGHT.fullmatch(cells[2])
            is_plain = len(cells) == len(first) == 2
            fits = len(cells) > max(named) if named else is_plain or is_weighted
            if not (fits and cells[sender] and cells[receiver]):
                raise InputError(
                    f"{path}, line {number}: expected an edge on each line: two nodes, and on all "
                    "lines or none a weight"
                )
            yield _node(cells[sender]), _node(cells[receiver]), number

    others = [cell for at, cell in enumerate(first) if cell and at not in (sender, receiver)]
    return GraphFile(edges(), None, tuple(others if named else ["the third column"][: len(others)]))


def _cells(line: str) -> list[str]:
    line = _REST.sub("", line)
    separator = next((mark for mark in "\t;|" if mark in line.strip()), None)
    separator = separator or ("," if re.match(r'\s*(?:[^\s,]*|"[^"]*") *,', line) else None)
    cells = [cell.strip().strip('"') for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _node(cell: str) -> str:
    """NumPy's savetxt writes 3 as 3.000e+00."""
    number = as_number(cell)
    return str(int(number)) if isinstance(number, float) and number.is_integer() else cell
