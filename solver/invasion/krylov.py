"""The leading eigenvalue of a map that is known only by what it does, and a map's fixed point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat

Map = Callable[[Reals], Reals]

FRESH = 1e-3
"""Of a start that is otherwise the last eigenfunction: the lead may pass to another island."""
NOT_FOUND = (
    "The shape that grows fastest did not stand out from the others. Try a smaller domain, or a "
    "looser tolerance."
)
MOST_VECTORS = 80
"""Held at once. A wide domain, whose shapes differ little in growth, needs about so many."""
_MOST_RESTARTS = 12
_NEAR, _FAINT = 1e-3, 1e-4
"""An eigenvalue this near the one to ignore is that one, if the start holds so little of it."""
_ANDERSON_DEPTH, _PLAIN_STEPS, _MOST_STEPS = 30, 4, 300
"""The plain steps bring the iterate toward a state that attracts, before any is extrapolated to."""
_RUNAWAY = 1e9
"""Times the sizes after the plain steps. What grows without bound looks steady at last."""


def dominant(
    apply: Map, start: Reals, tolerance: float, ignored: list[float]
) -> tuple[complex, Reals]:
    """The eigenvalue of largest modulus and its vector, by Arnoldi's method.

    ARPACK would apply the map a fixed number of times before it first looks, and here each time is
    a simulation. The `ignored` eigenvalues are absent from the start, but for the map's errors.
    """
    basis = np.empty((min(MOST_VECTORS, len(start)) + 1, len(start)))
    for _ in range(_MOST_RESTARTS):
        hessenberg = np.zeros((len(basis), len(basis) - 1))
        basis[0] = start / np.linalg.norm(start)
        for size in range(1, len(basis)):
            heartbeat()
            image = apply(basis[size - 1])
            for _ in range(2):  # Once leaves round-off that grows from vector to vector.
                parts = basis[:size] @ image
                hessenberg[:size, size - 1] += parts
                image = image - parts @ basis[:size]
            hessenberg[size, size - 1] = rest = np.linalg.norm(image)
            value, weights = _leading(hessenberg[:size, :size], ignored)
            if rest * abs(weights[-1]) <= tolerance * abs(value) or size == len(start):
                return value, _real(weights @ basis[:size])
            basis[size] = image / rest
        start = _real(weights @ basis[:-1])
    raise SolverError(NOT_FOUND)


def _leading(hessenberg: Reals, ignored: list[float]) -> tuple[complex, Any]:
    values, vectors = np.linalg.eig(hessenberg)
    sizes = abs(values)
    for spurious in ignored:
        shares = abs(np.linalg.lstsq(vectors, np.eye(len(values))[0])[0])
        sizes[(abs(values - spurious) < _NEAR * spurious) & (shares < _FAINT)] = -1
    return complex(values[sizes.argmax()]), vectors[:, sizes.argmax()]


def _real(vector: Any) -> Reals:
    """Turned so that its largest entry is positive."""
    return np.asarray((vector / vector[abs(vector).argmax()]).real)


def fixed_point(apply: Map, start: Reals, scales: Map, tolerance: float) -> Reals | None:
    """By Anderson's acceleration, which keeps every total that the map keeps. None if it fails.

    Each iterate is the mixture of the last images whose residuals cancel best. `scales` gives the
    size against which each entry of a state is measured.
    """
    state = start
    for _ in range(_PLAIN_STEPS):
        state = apply(state)
    first = scales(np.maximum(abs(state), abs(start)))
    images: list[Reals] = []
    residuals: list[Reals] = []
    for _ in range(_MOST_STEPS):
        heartbeat()
        images = [*images[-_ANDERSON_DEPTH:], image := apply(state)]
        residuals = [*residuals[-_ANDERSON_DEPTH:], (image - state) / first]
        mixture = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        before, state = state, image - mixture @ np.diff(images, axis=0)
        if not (abs(state) < _RUNAWAY * first).all():
            return None
        change = np.maximum(abs(state - before), abs(image - before))
        if (change <= tolerance * np.maximum(scales(state), first / 1e3)).all():
            return np.asarray(state)
    return None
