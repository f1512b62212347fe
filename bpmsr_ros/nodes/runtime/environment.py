"""Finding ROS, and keeping a fleet to itself on this machine."""

import contextlib
import importlib.util
import os
import random
import socket
from collections.abc import Iterator, Mapping

from bpmsr_ros.errors import RunError

#: On loopback, Cyclone DDS admits ten processes on Humble and 33 later. A domain has ports for 120.
_ROOM = (
    "<CycloneDDS><Domain><Discovery><MaxAutoParticipantIndex>100</MaxAutoParticipantIndex>"
    "</Discovery></Domain></CycloneDDS>"
)
_ZENOH_PORT = 7447


def require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise RunError(
            "this needs ROS 2, and rclpy is not installed. Source your ROS 2 distribution "
            "(source /opt/ros/DISTRO/setup.bash), or on x86-64 Linux run `pip install '.[ros]'` in "
            "a checkout of bpmsr_ros, in a virtual environment. `bpmsr simulate` needs no ROS"
        )


def apt_install(*packages: str) -> str:
    """Return the command that installs these ROS packages."""
    distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
    return "sudo apt install " + " ".join(f"ros-{distro}-{p.replace('_', '-')}" for p in packages)


def localhost_only(env: Mapping[str, str]) -> dict[str, str]:
    """Return the variables that keep discovery on loopback, for processes with this environment."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    if env.get("ROS_DISTRO") == "humble":
        variables = {"ROS_LOCALHOST_ONLY": "1"}
    if env.get("RMW_IMPLEMENTATION") == "rmw_cyclonedds_cpp":
        # Cyclone reads a list of configurations, so the user's own still counts.
        own = env.get("CYCLONEDDS_URI", "")
        variables["CYCLONEDDS_URI"] = own if _ROOM in own else f"{own},{_ROOM}".lstrip(",")
    return variables


def check_middleware(env: Mapping[str, str], localhost: bool, port: int = _ZENOH_PORT) -> list[str]:
    """Refuse a middleware under which no node would find another, and return what to know of it."""
    if env.get("RMW_IMPLEMENTATION") != "rmw_zenoh_cpp":
        return []
    # With a configuration of the user's own, the router may be anywhere, or not be needed.
    if not (
        env.get("ZENOH_SESSION_CONFIG_URI") or env.get("ZENOH_CONFIG_OVERRIDE") or _is_taken(port)
    ):
        raise RunError(
            "rmw_zenoh needs a router, and none runs on this machine: start "
            "`ros2 run rmw_zenoh_cpp rmw_zenohd`, or set RMW_IMPLEMENTATION=rmw_fastrtps_cpp"
        )
    leaks = "rmw_zenoh ignores the localhost setting: the fleet reaches whatever its router does"
    return [leaks] if localhost else []


def _is_taken(port: int) -> bool:
    with socket.socket() as probe:
        # A connection that has just closed does not count.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


def super_client() -> dict[str, str]:
    """Return the variable with which a client of a discovery server is told of every topic.

    A plain client learns only of those that it already uses, so it can find none by a pattern.
    """
    return {"ROS_SUPER_CLIENT": "TRUE"} if os.environ.get("ROS_DISCOVERY_SERVER") else {}


@contextlib.contextmanager
def own_domain(preferred: int | None = None) -> Iterator[int]:
    """Hold a domain id that no other run on this machine has: ``preferred``, if it is free."""
    others = random.sample(range(10, 100), 90)
    for domain in others if preferred is None else [preferred, *others]:
        # The lock is the last port of the domain's range, which the system frees after any death.
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as lock:
            try:
                lock.bind(("127.0.0.1", 7400 + 250 * domain + 249))
            except (OSError, OverflowError):
                continue
            yield domain
            return
    raise RunError("every ROS domain id is taken by another run")
