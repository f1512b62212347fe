"""Tables with columns for each robot: ``x1``, ``scout.x``, or PlotJuggler's ``/r1/pose/.../x``."""

import re
from collections.abc import Sequence
from itertools import takewhile

from bpmsr_ros.recordings.tables.columns import Group, Request
from bpmsr_ros.recordings.tables.headers import NO_POSITION, surely_means, without_unit
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.recordings.tables.shapes.sheet import Sheet
from bpmsr_ros.scenario.names import listing, robot_name
from bpmsr_ros.scenario.patterns import expression, holes_in, robots_in
from bpmsr_ros.scenario.table_fields import ROBOT_FIELDS

_WORDS = {
    **{axis: axis for axis in "xyz"},
    **dict.fromkeys(("lat", "latitude"), "lat"),
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "lon"),
    **dict.fromkeys(("alt", "altitude", "height"), "height"),
    **dict.fromkeys(("t", "time", "timestamp"), "t"),
    **dict.fromkeys(("status/status", "fix_type"), "fix"),
}
_FIELD = re.compile(rf"(?<![^\W\d_])(?:{'|'.join(_WORDS)})(?![^\W\d_])", re.IGNORECASE)
_FILLER = re.compile(r"^(?:[\W_]|(?:pos|position|pose)[\W_])+|[\W_]+$", re.IGNORECASE)
_REFERENCE = re.compile(r"(?<![^\W_])ref_(?:lat|lon|alt)$", re.IGNORECASE)  # PX4's, which is fixed
#: Positions' columns, with what stands before and after the field's word in their headers.
_Series = list[tuple[tuple[str, str], dict[str, int]]]


def names_an_axis(header: str) -> bool:
    return _FIELD.search(header) is not None


def groups(sheet: Sheet, request: Request, place: Place, notices: Notices) -> Sequence[Group]:
    """Return each robot's columns, or nothing if the table has a row for each sample."""
    headers = sheet.layout.headers
    if any(map(holes_in, map(str, request.columns.values()))):
        found = _by_pattern(sheet, request, place)
        return _owned(found, request, place) if sheet.bodies else found
    if request.kind != "positions" or {"x", "lat", "robot"} & {*request.columns}:
        return []
    if sheet.format != "table" or request.is_owned or _has_one_position(headers):
        return _owned(sheet.bodies, request, place)
    return _by_axis(headers, place, notices)


def _owned(bodies: Sequence[Group], request: Request, place: Place) -> Sequence[Group]:
    """Settle whether a file's path or its bodies' names say whose positions it holds."""
    if len(bodies) == 1:
        who, indices = bodies[0]
        is_better = who[0] in request.known and request.owners[0] not in request.known
        return [(who if is_better and not request.is_owned else (), indices)]
    if bodies and request.is_owned:
        raise place.error(
            f"its path names one robot, but it holds {listing(who[0] for who, _ in bodies)}; "
            "choose with `columns: {x: BODY/Position/X, y: BODY/Position/Y}`"
        )
    return bodies


def _has_one_position(headers: Sequence[str]) -> bool:
    def count(field: str) -> int:
        return sum(surely_means(header, field, "positions") for header in headers)

    return 1 in (count("x"), count("lat")) or count("robot") > 0


def _by_pattern(sheet: Sheet, request: Request, place: Place) -> list[Group]:
    found: dict[tuple[str, ...], dict[str, int]] = {}
    patterns = {field: str(text) for field, text in request.columns.items() if holes_in(str(text))}
    bodies = {who for who, _ in sheet.bodies}
    for field, pattern in patterns.items():
        regex = re.compile(expression(pattern, ".+?"), re.IGNORECASE)
        for index, header in enumerate(sheet.layout.headers):
            match = regex.fullmatch(header) or regex.fullmatch(without_unit(header))
            if match and (not bodies or robots_in(match) in bodies):
                indices = found.setdefault(robots_in(match), {})
                if indices.setdefault(field, index) != index:
                    raise place.error(f"two columns are {field} of {listing(robots_in(match))}")
        if not any(field in indices for indices in found.values()):
            shown = listing(map(quoted, sheet.layout.headers), 12)
            raise place.error(f"no column matches {quoted(pattern)} among {shown}")
    series = _series(sheet.layout.headers)
    beside = {index: indices for _, indices in series for index in indices.values()}
    for who, indices in found.items():
        if lacking := [field for field in patterns if field not in indices]:
            raise place.error(
                f"no column matches {quoted(patterns[lacking[0]])} for {listing(who)}"
            )
        if len(who) > len(ROBOT_FIELDS[request.kind]):
            raise place.error("a position belongs to one robot; write {robot} in `columns`")
        # Beside a robot's x stand its y and z, which then need no pattern.
        for field, index in beside.get(next(iter(indices.values())), {}).items():
            if field not in request.columns and field != "t" and index not in indices.values():
                indices[field] = index
    return [*found.items()]


def _series(headers: Sequence[str]) -> _Series:
    """Group the headers that differ only in their field, where that makes a position."""
    series: dict[tuple[str, str], dict[str, int]] = {}
    for index, header in enumerate(headers):
        name = re.sub(r"(?<=[a-z])(?=[XYZ](?![a-z])|L[ao]|Alt)", "_", without_unit(header))
        if NO_POSITION.search(name) or _REFERENCE.search(name):
            continue
        for word in _FIELD.finditer(name):
            around = name[: word.start()], name[word.end() :]
            series.setdefault(around, {}).setdefault(_WORDS[word[0].casefold()], index)
    positions = []
    for around, found in series.items():
        for a, b, up, other in (("x", "y", "z", "height"), ("lat", "lon", "height", "z")):
            if a in found and b in found:
                kept = {field: found[field] for field in (a, b, up, "t", "fix") if field in found}
                positions.append((around, ({up: found[other]} if other in found else {}) | kept))
    return positions


def _by_axis(headers: Sequence[str], place: Place, notices: Notices) -> list[Group]:
    series = _series(headers)
    if len(series) < 2:
        return []
    names = _names([around for around, _ in series])
    first = [headers[indices.get("x", indices.get("lat", 0))] for _, indices in series]
    if len(set(names)) < len(names) or "" in names:
        raise place.error(
            f"a robot may have several positions, in {listing(map(quoted, first), 6)}; choose "
            "with `columns: {x: HEADER}`, or lat for degrees, and write {robot} for the robot's "
            "name in it"
        )
    if len({header.replace(name, "") for header, name in zip(first, names, strict=True)}) > 1:
        notices.add(place, f"took unlike columns for the robots: {listing(map(quoted, first), 4)}")
    if any(surely_means(header, "t", "positions") for header in headers):
        for _, indices in series:
            indices.pop("t", None)
    return [((robot_name(name),), own) for name, (_, own) in zip(names, series, strict=True)]


def _names(series: list[tuple[str, str]]) -> list[str]:
    """Return what tells the series apart: of paths, the first part that differs."""
    befores, afters = zip(*series, strict=True)
    texts = afters if len(set(befores)) == 1 else befores
    if all("/" in text for text in texts):
        paths = [text.split("/") for text in texts]
        shared = _shared(paths)
        return ["".join(path[shared : shared + 1]) for path in paths]
    if len(set(befores)) > 1 and len(set(afters)) > 1:
        texts = tuple(before + after for before, after in series)
    words = [re.split(r"(?=[\W_])", text)[::-1] for text in texts]
    shared = _shared(words)
    return [_FILLER.sub("", "".join(reversed(each[shared:]))) for each in words]


def _shared(lists: list[list[str]]) -> int:
    """Count the items that all lists begin with."""
    return len([*takewhile(lambda items: len(set(items)) == 1, zip(*lists, strict=False))])
