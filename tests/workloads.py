"""Jobs of known length and answer, for tests of everything but their numerics."""

SMALL_SWEEP = {"task": "wave-speed", "request": {"model": "fisher-kpp"}, "vary": {"r": [1, 4]}}
LONG_SWEEP = {**SMALL_SWEEP, "vary": {"r": {"start": 1, "stop": 2, "count": 3_000}}}
"""A few seconds."""
ENDLESS_SWEEP = {**SMALL_SWEEP, "vary": {"r": {"start": 1, "stop": 2, "count": 200_000}}}

SMALL_SIMULATION = {
    "model": "fisher-kpp",
    "domain": {"x": [0, 30]},
    "initial": {"u": "0.01*exp(-x^2/4)"},
    "t_end": 5,
    "frames": 6,
}
