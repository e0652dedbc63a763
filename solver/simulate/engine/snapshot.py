"""A run between two steps, in memory or in a file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from solver.version import VERSION

CHECKPOINT_FORMAT = 5
"""A file of another format is not used: its run starts again."""


@dataclass(frozen=True)
class Snapshot:
    facts: dict[str, Any]
    """Whatever JSON can hold."""
    arrays: Mapping[str, Any]

    def copy(self) -> "Snapshot":
        return Snapshot(self.facts, {name: array.copy() for name, array in self.arrays.items()})

    def save(self, path: Path) -> None:
        header = {"format": CHECKPOINT_FORMAT, "version": VERSION, "facts": self.facts}
        with path.open("wb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **self.arrays)

    @staticmethod
    def load(path: Path) -> "Snapshot":
        with np.load(path) as stored:
            header = json.loads(str(stored["header"]))
            if (header["format"], header["version"]) != (CHECKPOINT_FORMAT, VERSION):
                raise ValueError("another release wrote it")
            return Snapshot(header["facts"], {n: stored[n] for n in stored.files if n != "header"})
