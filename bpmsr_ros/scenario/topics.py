"""Which topics hold whose position or range, live or in a bag."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

from bpmsr_ros.scenario.names import is_valid_name, robot_name


@dataclass(frozen=True)
class TopicMap:
    """A pattern with ``{robot}``, or ``{a}`` and ``{b}``; or a mapping from topics to robots."""

    pattern: str = ""
    mapping: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        escaped = re.escape("/" + self.pattern.lstrip("/"))
        return re.compile(re.sub(r"\\\{(robot|a|b)\\\}", r"(?P<\1>[A-Za-z0-9_]+)", escaped))

    def match(self, topic: str) -> tuple[str, ...] | None:
        """Return the robot, or the pair, that a topic is about; None if it is not one of ours."""
        topic = "/" + topic.lstrip("/")
        if not self.pattern:
            return self.mapping.get(topic)
        found = self._regex.fullmatch(topic)
        if found is None:
            return None
        return tuple(robot_name(text) for _, text in sorted(found.groupdict().items()))

    def spellings(self, names: Sequence[str], only: str = "") -> Iterator[str]:
        """Yield the topics that these robots are likely to have: ``robot_4`` may be spelled 4.

        With ``only``, pairs that do not hold that robot are left out.
        """
        if not self.pattern:
            yield from self.mapping
            return
        holes = ("robot",) if "{robot}" in self.pattern else ("a", "b")
        for who in permutations(names, len(holes)):
            if len(who) == 1 or not only or only in who:
                for words in dict.fromkeys([who, tuple(n.removeprefix("robot_") for n in who)]):
                    topic = "/" + self.pattern.lstrip("/").format_map(
                        dict(zip(holes, words, strict=True))
                    )
                    if all(map(is_valid_name, topic[1:].split("/"))):
                        yield topic

    def __str__(self) -> str:
        return self.pattern or ", ".join(self.mapping)
