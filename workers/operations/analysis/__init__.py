"""The analyses, by the name of their route."""

from collections.abc import Mapping
from typing import Any

from workers.operations.analysis.dispersion import DISPERSION
from workers.operations.analysis.equilibria import EQUILIBRIA
from workers.operations.analysis.hopf import HOPF
from workers.operations.analysis.roots import ROOTS
from workers.operations.analysis.speed import WAVE_SPEED
from workers.operations.analysis.thresholds import THRESHOLDS
from workers.operations.contract import Analysis

ANALYSES: Mapping[str, Analysis[Any]] = {
    "equilibria": EQUILIBRIA,
    "wave-speed": WAVE_SPEED,
    "roots": ROOTS,
    "hopf": HOPF,
    "dispersion": DISPERSION,
    "thresholds": THRESHOLDS,
}
