"""Imports point one way, and each outside system is known to one folder."""

import ast
import re
import xml.etree.ElementTree as ET

import pytest

import bpmsr_ros
from support.commands import ROOT

LAYERS = [
    {"errors", "arrays"},
    {"protocol"},
    {"motion"},
    {"topology"},
    {"scenario"},
    {"simulation", "bags"},
    {"report"},
    {"nodes"},
    {"cli", "launching", "api"},
    {"__init__", "__main__"},
]
ROS = re.compile(r"rclpy|rcl_interfaces|\w+_msgs")
FILES = sorted((ROOT / "bpmsr_ros").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def layer(part):
    return next(rank for rank, parts in enumerate(LAYERS) if part in parts)


def test_imports_point_one_way():
    for path in FILES:
        own = path.relative_to(ROOT / "bpmsr_ros").parts[0].removesuffix(".py")
        for module in imports(path):
            top, *below = module.split(".")
            if top == "bpmsr_ros" and below:
                assert layer(below[0]) <= layer(own), (path, module)
            assert own == "nodes" or not ROS.fullmatch(top), (path, module)
            assert own == "launching" or top not in ("launch", "launch_ros"), (path, module)
            assert path.name == "spin.py" or not module.startswith("rclpy.impl"), path
            assert own != "protocol" or top not in ("time", "os", "pathlib", "logging"), path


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
