"""The command line and the environment of a child process."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from workers.settings import Settings

LAUNCHER = Path(__file__).with_name("pdeathsig.py")


def tied_to_us(command: Sequence[str]) -> list[str]:
    """The command, made to die with the thread that starts it."""
    return [sys.executable, "-I", "-S", str(LAUNCHER), str(os.getpid()), *command]


def module_command(module: str) -> list[str]:
    # -P keeps a folder called `service` in the working directory from standing in for ours.
    return [sys.executable, "-P", "-m", module]


def module_environment(settings: Settings) -> dict[str, str]:
    """What gives that command these settings, and this copy of the code."""
    environment, root = settings.environment(), Path(__file__).parents[2]
    if root.name not in ("site-packages", "dist-packages"):
        paths = filter(None, [str(root), os.environ.get("PYTHONPATH")])
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    return environment
