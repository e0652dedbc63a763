"""A plan's sweeps as machine code."""

from functools import lru_cache

from solver.model.expression import Expr
from solver.simulate.lowering.plan import Plan, Routine
from solver.simulate.native.code import Code
from solver.simulate.native.loading import Functions, load_functions
from solver.simulate.native.passes import Pass, pass_code


def kernel_name(plan: Plan, routine: Routine, level: int | None) -> str:
    """Level None is the sweep of the boundary values."""
    return f"sweep_{plan.routines.index(routine)}_{'walls' if level is None else level}"


@lru_cache(maxsize=64)
def plan_kernels(plan: Plan) -> Functions:
    return load_functions([code for routine in plan.routines for code in _codes(plan, routine)])


def _codes(plan: Plan, routine: Routine) -> list[Code]:
    leaves = [part for part in plan.planes if part.kind == "variable"]
    ready = [*leaves, *plan.fixed, *routine.recalls]

    def code(level: int | None, results: list[tuple[Expr, int]], final: bool = False) -> Code:
        inputs = {part: plan.planes[part] for part in ready}
        work = Pass(results, inputs, plan.constants, len(plan.names), final)
        return pass_code(kernel_name(plan, routine, level), work)

    found = []
    if routine.boundary_values:
        found.append(code(None, [(part, plan.planes[part]) for part in routine.boundary_values]))
    *early, last = routine.levels
    for index, level in enumerate(early):
        ready += level.contacts
        found.append(code(index, [(part, plan.planes[part]) for part in level.swept]))
        ready += level.swept
    ready += last.contacts
    found.append(code(len(early), [(part, n) for n, part in enumerate(routine.results)], True))
    return found
