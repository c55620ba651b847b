"""What a day's work has to say. It travels with the result, so each strategy that shares it can record it."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    failures: list[str] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)
    """Things worth knowing. One that refit after refit repeats is recorded only the first time."""
