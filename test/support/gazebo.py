"""Gazebo's discovery multicasts, so it only ever runs in a network namespace with no way out."""

import shutil

import pytest

from support.commands import call

ISOLATED = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "isolated"]


def can_isolate():
    return (
        bool(shutil.which("unshare") and shutil.which("ip")) and call(*ISOLATED, "true").status == 0
    )


needs_fortress = pytest.mark.skipif(
    not (shutil.which("ign") and "gazebo" in call("ign", "--commands").out and can_isolate()),
    reason="needs Gazebo Fortress, and the right to create a network namespace",
)
