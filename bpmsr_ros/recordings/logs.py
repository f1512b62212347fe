"""Finding the files or bags of a recording, and reading them as one."""

from collections.abc import Collection
from pathlib import Path

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.detect import is_bag
from bpmsr_ros.scenario.logs import Logs
from bpmsr_ros.scenario.paths import files_in, matching_paths
from bpmsr_ros.scenario.table_fields import ROBOT_FIELDS
from bpmsr_ros.topology.samples import Samples

#: What lies beside logs: EuRoC's `sensor.yaml`, a scenario, notes and pictures.
_NO_LOGS = (".yaml", ".yml", ".md", ".png", ".svg", ".pdf")


def find_logs(logs: Logs, folder: Path, label: str) -> dict[Path, tuple[str, ...]]:
    """Return each file or bag, with the robots that the scenario gives for it."""
    found: dict[Path, tuple[str, ...]] = {}
    for written, mapped in logs.paths.items():
        matches = matching_paths(folder, written)
        if not matches:
            raise InputError(f"{label}: no file at {folder / written}")
        for match, named in matches.items():
            who = mapped or named
            if len(who) > len(ROBOT_FIELDS[logs.kind]):
                raise InputError(f"{label}: {written} names more robots than a sample has")
            for path in _within(match, label) if match.is_dir() and not is_bag(match) else [match]:
                if found.setdefault(path, who) != who:
                    raise InputError(f"{label}: {path} is given twice, for different robots")
    return found


def samples_in(logs: Logs, paths: dict[Path, tuple[str, ...]], fleet: Collection[str]) -> Samples:
    bags = [path for path in paths if is_bag(path)]
    if not bags:
        from bpmsr_ros.recordings.tables import read_trace

        known = {*fleet, *logs.names}
        samples = read_trace([*paths], logs.kind, logs.columns, logs.units, paths, known)
    elif logs.kind == "contacts":
        raise InputError(f"{bags[0]}: a bag holds positions or ranges, and no contacts")
    elif len(bags) < len(paths):
        other = next(path for path in paths if path not in bags)
        raise InputError(f"{bags[0]} is a bag and {other} is none; give only bags, or only tables")
    else:
        from bpmsr_ros.recordings.bags.traces import read_bag_trace

        samples = read_bag_trace(paths, logs.kind, logs.topics)
    return samples.renamed(logs.names) if logs.names else samples


def _within(folder: Path, label: str) -> list[Path]:
    """Return a folder's files, or failing those the bags in it."""
    files = [path for path in files_in(folder) if path.suffix.lower() not in _NO_LOGS]
    found = files or sorted(filter(is_bag, folder.iterdir()))
    if not found:
        inner = any(folder.glob("[!.]*/[!.]*"))
        hint = f"; for a folder per robot, write {folder}/{{robot}}/NAME" if inner else ""
        raise InputError(f"{label}: no file at {folder}{hint}")
    return found
