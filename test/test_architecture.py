"""Imports point one way, and each outside system is known to one folder."""

import ast
import re
import xml.etree.ElementTree as ET

import networkx as nx
import pytest

import bpmsr_ros
from bpmsr_ros.protocol.algorithms import ALGORITHMS
from bpmsr_ros.protocol.attacks import ATTACKS
from support.commands import ROOT

LAYERS = [
    {"errors", "arrays"},
    {"protocol"},
    {"motion"},
    {"topology"},
    {"scenario"},
    {"recordings"},
    {"results"},
    {"simulation"},
    {"analysis"},
    {"report"},
    {"nodes"},
    {"launching"},
    {"cli", "api"},
    {"__init__", "__main__"},
]
ROS = re.compile(r"rclpy|rcl_interfaces|\w+_msgs")
PACKAGE = ROOT / "bpmsr_ros"
FILES = sorted(PACKAGE.rglob("*.py"))


def imports(path, root=ROOT):
    """Yield every module that a file imports, in functions and by relative names too."""
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                below = root.joinpath(*module.split("."), alias.name)
                is_module = below.is_dir() or below.with_suffix(".py").is_file()
                yield f"{module}.{alias.name}" if is_module else module


def layer(part):
    return next(rank for rank, parts in enumerate(LAYERS) if part in parts)


def upward_imports(package):
    found = []
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for module in imports(path, package.parent):
            top, *below = module.split(".")
            if top == "bpmsr_ros" and below and layer(below[0]) > layer(own):
                found.append((own, module))
    return found


def folder_cycles(package):
    """Return the folders that import each other, directly or through others, at any depth."""
    graph = nx.DiGraph()
    for path in package.rglob("*.py"):
        own = path.relative_to(package).with_suffix("").parts
        for module in imports(path, package.parent):
            top, *theirs = module.split(".")
            # An import joins the two entries of the folder in which the two paths part.
            for depth, (a, b) in enumerate(zip(own, theirs, strict=False)):
                if top == "bpmsr_ros" and a != b:
                    graph.add_edge("/".join(own[: depth + 1]), "/".join(theirs[: depth + 1]))
                    break
    return sorted(
        sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1
    )


def test_imports_point_down_and_no_two_folders_import_each_other():
    assert upward_imports(PACKAGE) == []
    assert folder_cycles(PACKAGE) == []


@pytest.mark.parametrize(
    "line", ["import bpmsr_ros.cli.x", "from bpmsr_ros import cli", "from ..cli.x import y"]
)
def test_those_checks_see_an_import_inside_a_function(line, tmp_path):
    package = tmp_path / "bpmsr_ros"
    files = {"cli/x.py": "from bpmsr_ros.api.x import y\nimport bpmsr_ros.report.x"}
    files |= dict.fromkeys(["api/x.py", "report/x.py"], f"def later():\n    {line}")
    for name, text in files.items():
        (package / name).parent.mkdir(parents=True)
        (package / name).write_text(text)
    assert [own for own, _ in upward_imports(package)] == ["report"]
    assert folder_cycles(package) == [["api", "cli", "report"]]


def test_each_outside_system_is_known_to_one_folder():
    for path in FILES:
        own = path.relative_to(PACKAGE).parts[0]
        for module in imports(path):
            top = module.partition(".")[0]
            assert own == "nodes" or not ROS.fullmatch(top), (path, module)
            assert own == "launching" or top not in ("launch", "launch_ros"), (path, module)
            assert path.name == "spin.py" or not module.startswith("rclpy.impl"), path
            assert own != "protocol" or top not in ("time", "os", "pathlib", "logging"), path


@pytest.mark.parametrize(("home", "registry"), [("algorithms", ALGORITHMS), ("attacks", ATTACKS)])
def test_nothing_outside_its_home_asks_for_an_algorithm_or_attack_by_name(home, registry):
    # These two words are also a kind of reference and of motion, and a reason to drop a message.
    names = set(registry.built_in) - {"random", "malformed"}
    for path in FILES:
        words = {
            n.value for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Constant)
        }
        if path.name == "watch.py":
            words.remove("stale")  # of data
        assert path.parent.name == home or not words & names, path


def test_package_xml_declares_every_ros_package_and_agrees_on_the_version():
    manifest = ET.parse(ROOT / "package.xml").getroot()
    used = {module.split(".")[0] for path in FILES for module in imports(path)}
    declared = {element.text for element in manifest.iter("exec_depend")}
    assert set(filter(ROS.fullmatch, used)) <= declared
    assert manifest.findtext("version") == bpmsr_ros.__version__
    assert f'version="{bpmsr_ros.__version__}"' in (ROOT / "setup.py").read_text()


def test_package_xml_is_valid():
    packages = pytest.importorskip("catkin_pkg.package", reason="needs catkin_pkg")
    warnings = []
    assert packages.parse_package(str(ROOT), warnings).get_build_type() == "ament_python"
    assert not warnings
