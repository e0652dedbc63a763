"""The kernels that are generated from a model: each is one sweep over the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from solver.model.expression import Expr, T, walk
from solver.simulate.lowering.stencils import Stencil, axis_of, stencil_of
from solver.simulate.native.code import Code
from solver.simulate.native.elementary import VECTOR_FUNCTIONS, exp, signed_logarithm, whole_power

_ARGUMENTS = (
    *(f"i64 %{name}" for name in ("source", "target", "extras", "constants")),
    *(f"i64 %{name}" for name in ("start", "stop", "stride", "pitch")),
    *(f"double %{name}" for name in ("t", "gain", "keep")),
)
_LARGEST_UNROLLED_POWER = 64


@dataclass(frozen=True)
class Pass:
    """Planes below `state_planes` are the source state's; the rest follow in `extras`."""

    results: Sequence[tuple[Expr, int]]
    """Each expression, with the plane that receives it."""
    inputs: Mapping[Expr, int]
    constants: Mapping[Expr, int]
    state_planes: int
    final: bool = False
    """If so, results go to the target's planes: gain*result, plus the source if `keep` is 1."""


def pass_code(name: str, work: Pass) -> Code:
    code = Code(name, _ARGUMENTS)
    sweep = _Sweep(code, work)
    for expr, plane in work.results:
        sweep.deliver(expr, plane)
    code.end_loop("cells", code.lanes, "%stop")
    return code


def _is_real_power(expr: Expr) -> bool:
    if expr.kind != "^":
        return False
    exponent = expr.args[1]
    whole = exponent.kind == "number" and exponent.value.is_integer()
    return not whole or abs(exponent.value) > _LARGEST_UNROLLED_POWER


class _Sweep:
    def __init__(self, code: Code, work: Pass) -> None:
        self.code, self.work = code, work
        constants = code.pointer("%constants")
        self.values = {T: code.spread("%t")} | {
            expr: code.spread(code.scalar(constants, index))
            for expr, index in work.constants.items()
        }
        self.logarithms: dict[Expr, tuple[str, str]] = {}
        """Values that are a factor times an exponential."""
        self.gain = code.spread("%gain")
        self.keeps = code.compare("ogt", code.spread("%keep"), code.constant(0))
        (self.cell,) = code.begin_loop("cells", "%start")

    def deliver(self, expr: Expr, plane: int) -> None:
        code = self.code
        for part in walk([expr], stop=self._is_given):
            if part not in self.values:
                self.values[part] = self._compute(part)
        if not self.work.final:
            code.store(self._address(plane), self.values[expr])
            return
        kept = code.constant(0)
        if plane < self.work.state_planes:
            kept = code.select(self.keeps, code.load(self._address(plane)), kept)
        result = code.add(kept, code.multiply(self.gain, self.values[expr]))
        code.store(self._cell_in("%target", plane), result)

    def _is_given(self, expr: Expr) -> bool:
        return expr in self.values or expr in self.work.inputs or expr.kind == "stencil"

    def _compute(self, expr: Expr) -> str:
        code = self.code
        if expr in self.work.inputs:
            return code.load(self._address(self.work.inputs[expr]))
        if expr.kind == "number":
            return code.constant(expr.value)
        if expr.kind == "stencil":
            centre = self._address(self.work.inputs[expr.operand])
            return self._stencil(stencil_of(expr), centre, axis_of(expr))
        args = [self.values[arg] for arg in expr.args]
        if expr.kind == "^" and not _is_real_power(expr):
            return whole_power(code, args[0], int(expr.args[1].value))
        if expr.kind == "^":
            return self._from_logarithm(expr, *signed_logarithm(code, *args))
        if expr.kind == "*":
            return self._product(expr)
        return VECTOR_FUNCTIONS[expr.kind](code, *args)

    def _from_logarithm(self, expr: Expr, factor: str, logarithm: str) -> str:
        self.logarithms[expr] = (factor, logarithm)
        return self.code.multiply(factor, exp(self.code, logarithm))

    def _product(self, expr: Expr) -> str:
        """S^p*I^q takes one exponential, not two; LLVM drops those that go unused."""
        code, known = self.code, self.logarithms
        factors = [known[arg][0] if arg in known else self.values[arg] for arg in expr.args]
        logarithms = [known[arg][1] for arg in expr.args if arg in known]
        if len(logarithms) == 2:
            return self._from_logarithm(expr, code.multiply(*factors), code.add(*logarithms))
        if logarithms:
            known[expr] = (code.multiply(*factors), logarithms[0])
        return code.multiply(*(self.values[arg] for arg in expr.args))

    def _stencil(self, stencil: Stencil, centre: str, axis: int) -> str:
        """Summed as differences, so that a uniform state gives exactly zero."""
        code = self.code

        def at(cells: int) -> str:
            step = code.value(f"mul i64 %pitch, {cells}") if axis else cells
            return code.load(code.offset(centre, step))

        middle = at(0)
        twice = code.add(middle, middle)
        total = middle if stencil.keeps_level else None
        for ahead, behind, weight in stencil.pairs:
            if stencil.odd:
                difference = code.subtract(at(ahead), at(behind))
            else:
                difference = code.subtract(code.add(at(ahead), at(behind)), twice)
            term = code.multiply(code.constant(weight), difference)
            total = term if total is None else code.add(total, term)
        assert total is not None
        return total

    def _address(self, plane: int) -> str:
        if plane < self.work.state_planes:
            return self._cell_in("%source", plane)
        return self._cell_in("%extras", plane - self.work.state_planes)

    def _cell_in(self, block: str, plane: int) -> str:
        code = self.code
        first = code.offset(code.pointer(block), code.value(f"mul i64 %stride, {plane}"))
        return code.offset(first, self.cell)
