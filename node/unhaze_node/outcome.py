"""What became of one file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class Outcome:
    input: Path
    output: Path
    status: Literal["done", "failed", "skipped"] = "done"
    seconds: float = 0.0
    airlight: tuple[float, ...] | None = None
    amount: float | None = None
    width: int | None = None
    height: int | None = None
    warnings: tuple[str, ...] = ()  # each a cause alone, without the file's name
    error: str | None = None  # one line, with the name of the file concerned

    def as_json(self) -> dict[str, Any]:
        """The line that `--json` prints. Scripts rely on these keys."""
        return {
            "input": str(self.input),
            "output": None if self.status == "failed" else str(self.output),
            "status": self.status,
            "airlight": self.airlight and [round(value, 4) for value in self.airlight],
            "amount": self.amount and round(self.amount, 4),
            "seconds": round(self.seconds, 3),
            "warnings": list(self.warnings),
            "error": self.error,
        }
