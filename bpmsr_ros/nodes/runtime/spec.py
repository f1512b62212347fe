"""A node as its starter describes it. Needs no ROS."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

NEIGHBOR_MODES = ("manager", "own", "heard")
#: What the supervisor prints once the last round is over.
OVER = "the run is over"


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    namespace: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.namespace or self.executable

    def as_argument(self) -> str:
        return json.dumps(asdict(self))
