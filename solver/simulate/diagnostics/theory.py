"""What linear theory has to say beside a simulation, where the ground is uniform."""

import math
from contextlib import suppress
from itertools import product

from solver.errors import EpiwaveError
from solver.linear.characteristic.matrix import WaveDirection
from solver.linear.spreading.assumptions import equations_with_cutoff
from solver.linear.spreading.speed import SpreadingSpeed, spreading_speed
from solver.model.expression import walk
from solver.model.operators import is_contact, is_integral
from solver.model.operators.own.kernel import OwnKernel
from solver.simulate.problem.formulas import changes_in_time, parts_of
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.problem import Problem


def linear_speed(problem: Problem, axis: int, sign: int) -> float | None:
    """c_min in the direction of a measured front."""
    found = _spreading(problem, axis, sign)
    return found.speed if found else None


def _spreading(problem: Problem, axis: int, sign: int) -> SpreadingSpeed | None:
    if (numbers := _uniform_parameters(problem)) is not None:
        with suppress(EpiwaveError):  # The simulation stands without it.
            return spreading_speed(problem.model, numbers, _direction(problem, axis, sign))
    return None


def accelerates(problem: Problem, axis: int, sign: int) -> bool:
    """Whether a fat tail drives a front this way. Without linear theory, whether it may."""
    if all(kernel.strip for kernel in _own_kernels(problem, axis, sign)):
        return False
    found = _spreading(problem, axis, sign)
    return found is None or found.accelerates


def kernel_warnings(problem: Problem) -> list[str]:
    warnings, ways = [], product(range(problem.dimensions), (1, -1))
    if not problem.is_mixed and any(accelerates(problem, *way) for way in ways):
        warnings.append(
            "A contact kernel has a fat tail, so the front of anything that grows while rare "
            "accelerates, and has no constant speed. Quote its positions or arrival times: a "
            "measured speed is only the mean over the later half of them."
        )
    walls = [n for n in range(problem.dimensions) if problem.boundary[0][2 * n].type != "periodic"]
    if not all(kernel.is_even for axis in walls for kernel in _own_kernels(problem, axis, 1)):
        warnings.append(
            "A lopsided kernel sees the mirror image of the domain beyond each wall. Within its "
            "reach of a wall it does not keep the total of what it moves, and contacts come in "
            "from upwind. Keep the outbreak clear of the walls, or make them periodic."
        )
    return warnings


def _own_kernels(problem: Problem, axis: int, sign: int) -> list[OwnKernel]:
    """As a wave that travels this way feels them."""
    kernels = [kernel_for(problem, use) for use in parts_of(problem.equations) if is_contact(use)]
    way = _direction(problem, axis, sign).unit_vector
    return [kernel.along(way) for kernel in kernels if isinstance(kernel, OwnKernel)]


def _direction(problem: Problem, axis: int, sign: int) -> WaveDirection:
    angle = axis * math.pi / 2 + (sign < 0) * math.pi
    return WaveDirection(problem.dimensions + problem.is_radial, angle)


def round_off_warnings(problem: Problem) -> list[str]:
    if (numbers := _uniform_parameters(problem)) is not None:
        with suppress(EpiwaveError):
            return [
                f"Round-off hides rare infection from the equation for {name}, so a front may be "
                "too slow, by more than the error estimate shows. Write it without subtracting "
                "nearly equal terms: b*(1 - exp(-I)), not b - b*exp(-I)."
                for name in equations_with_cutoff(problem.model, numbers)
            ]
    return []


def _uniform_parameters(problem: Problem) -> dict[str, float] | None:
    """None on a landscape or under interventions, where linear theory does not apply."""
    model = problem.model
    if (
        any(name in problem.landscapes or name not in problem.numbers for name in model.parameters)
        or any(part.kind == "coordinate" or is_integral(part) for part in walk(model.equations))
        or any(event.index is not None for event in problem.events)
    ):
        return None
    return {name: problem.numbers[name] for name in model.parameters}


def is_seasonal(problem: Problem) -> bool:
    """The equations of a stage of fixed length change in time too, but only as it first fills."""
    return _uniform_parameters(problem) is None and changes_in_time(problem, problem.equations)
