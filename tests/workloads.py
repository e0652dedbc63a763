"""Jobs of known length and answer, for tests of everything but their numerics."""

SMALL_SWEEP = {"task": "wave-speed", "request": {"model": "fisher-kpp"}, "vary": {"r": [1, 4]}}
LONG_SWEEP = {**SMALL_SWEEP, "vary": {"r": {"start": 1, "stop": 2, "count": 1_000}}}
"""Over a second, in 32 batches."""
ENDLESS_SWEEP = {**SMALL_SWEEP, "vary": {"r": {"start": 1, "stop": 2, "count": 200_000}}}

SMALL_SIMULATION = {
    "model": "fisher-kpp",
    "domain": {"x": [0, 30]},
    "initial": {"u": "0.01*exp(-x^2/4)"},
    "t_end": 5,
    "frames": 6,
}
LONG_SIMULATION = {
    "model": {"equations": {"u": "lap(u) + r*u*(1 - delay(u, tau))"}},
    "parameters": {"r": 1, "tau": 1.6},
    "domain": {"x": [0, 100], "boundary": "periodic", "points": 1000},
    "initial": {"u": "1 + 0.3*cos(2*pi*x/100)"},
    "t_end": 500,
    "frames": 6,
}
"""A few seconds. It oscillates for ever, so a resumed run that lost any of its past would show."""
ENDLESS_SIMULATION = {**LONG_SIMULATION, "t_end": 1e7}
