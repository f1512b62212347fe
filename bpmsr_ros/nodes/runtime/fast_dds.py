"""Turning off two parts of Fast DDS that fail a fleet.

Its shared memory can leave a process deaf for good, if that takes the place of one that was killed.
Its lookup of types, from version 3 on, can crash a process that joins a busy network.
"""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

_PROFILE = str(Path(__file__).with_name("fast_dds.xml"))
_UDP = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
#: Version 3 reads the one, and warns of the other, which is all that version 2 reads.
_NEW, _OLD = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
#: Fast DDS reads these from the working directory.
_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")


def settings(env: Mapping[str, str]) -> dict[str, str]:
    """Return our variables, or none if the user has set up Fast DDS in a way of their own."""
    agreeing = _UDP | {_NEW: _PROFILE, _OLD: _PROFILE}
    if (
        any(env.get(name, "") not in ("", value) for name, value in agreeing.items())
        or any(map(os.path.exists, _FILES))
        or env.get("ROS2_EASY_MODE")
        # What that file says overrides our variable, but not our profile, which needs UDPv4.
        or env.get("FASTDDS_ENVIRONMENT_FILE")
        # The address of a server on TCP is in brackets. One on IPv6 need not be, but has colons.
        or re.search(r"\[|:[^;]*:", env.get("ROS_DISCOVERY_SERVER", ""))
    ):
        return {}
    return _UDP | {_OLD if _is_version_2() else _NEW: _PROFILE}


def _is_version_2() -> bool:
    from rclpy.utilities import get_rmw_implementation_identifier

    # Asking loads the middleware's library, which version 3 renamed.
    get_rmw_implementation_identifier()
    with contextlib.suppress(OSError):
        return b"/libfastrtps." in Path("/proc/self/maps").read_bytes()
    return False
