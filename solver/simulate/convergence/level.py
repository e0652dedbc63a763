"""The level at which infection counts as having arrived, unless one is asked for."""

_LEVEL_SHARE = 0.1
"""Of a front's height: low enough that a pulse which sinks as it spreads still reaches it."""


def arrival_level(base: float, rise: float) -> float | None:
    """The part above `base` has two digits."""
    return base + float(f"{_LEVEL_SHARE * rise:.1e}") if rise > 0 else None
