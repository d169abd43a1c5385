"""What a run leaves on record besides samples and beats: its events and its summary."""

from dataclasses import dataclass
from typing import Any, TypeAlias

Summary: TypeAlias = dict[str, Any]  # the content of summary.json


@dataclass(frozen=True)
class Event:
    """A stretch of the run, in samples: a gap, a signal state or an episode. A warning has no length."""

    kind: str
    start: int
    end: int | None = None  # one past the last sample; None while the stretch goes on
    message: str = ""

    @property
    def length(self) -> int:
        return 0 if self.end is None else self.end - self.start
