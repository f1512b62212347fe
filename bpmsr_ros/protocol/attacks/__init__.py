"""One object for each attack. Outside this folder, nothing asks for an attack's name."""

from bpmsr_ros.protocol.attacks.abuses import Flood, Impersonate, Malformed, Silent
from bpmsr_ros.protocol.attacks.base import Attack
from bpmsr_ros.protocol.attacks.lies import Constant, Random, Sine, Stale, Stealthy
from bpmsr_ros.protocol.registry import Registry

_LIES = [Sine(), Constant(), Random(), Stealthy(), Stale()]
ATTACKS = Registry[Attack]("attack", [*_LIES, Silent(), Malformed(), Flood(), Impersonate()])
