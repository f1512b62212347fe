import os
import signal

import pytest

from bpmsr_ros.cli.main import main
from bpmsr_ros.nodes.runtime.environment import localhost_only
from bpmsr_ros.scenario import plugins
from support.commands import ROOT, Result

os.environ.update(localhost_only(os.environ))
os.environ.pop("ROS_DOMAIN_ID", None)
# Otherwise the time that earlier tests took would decide which code a test runs.
os.environ["BPMSR_COMPILE"] = "never"
# A shell makes its background jobs ignore Ctrl-C, and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Child processes must run this checkout, whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and recordings that lies beside a maintainer's checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases and recordings in ../shared are absent")
    return folder


@pytest.fixture
def bpmsr(capsys):
    """Run the command in this process. Returns its exit status, output and messages."""

    def call(*words):
        status = main([str(word) for word in words])
        return Result.of(status, *capsys.readouterr())

    return call


@pytest.fixture(autouse=True)
def _own_plugins():
    with plugins.scope():
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / ".ros"))
