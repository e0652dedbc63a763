"""The passes that are the same for every model."""

import math
from functools import cache

from solver.simulate.codegen.ir import Code
from solver.simulate.codegen.loading import Functions, load_functions
from solver.simulate.discretize.layout import BLOCK

RUN = 4
"""Columns of a sparse matrix that are taken together. A fit reads four to nine in a row."""
_SUM_LANES = BLOCK // 2
"""A base and a total this wide fit in AVX2's registers; a whole block of each would spill."""


def _integers(*names: str) -> list[str]:
    return [f"i64 %{name}" for name in names]


def _combine() -> Code:
    """target = keep*base + sum of weight*(term - flag*base), over so many `arrays`.

    `terms` holds an address, a weight and a flag for each. Differences from the base keep a
    steady state exactly steady.
    """
    arguments = _integers("target", "base", "terms", "count", "arrays", "stride", "start", "stop")
    code = Code("combine", [*arguments, "double %keep"], lanes=_SUM_LANES)
    keep, terms = code.spread("%keep"), code.pointer("%terms")
    words = code.value("mul i64 %count, 3")
    (array,) = code.begin_loop("each_array", "0")
    first = code.value(f"mul i64 {array}, %stride")
    (cell,) = code.begin_loop("cells", "%start")
    place = code.value(f"add i64 {first}, {cell}")
    base = code.load(code.offset(code.pointer("%base"), place))
    word, total = code.begin_loop("each_term", "0", [code.constant(0)])
    entry = code.offset(terms, word)
    term = code.load(code.offset(code.pointer(code.scalar(entry, 0, "i64")), place))
    weight, flag = (code.spread(code.scalar(entry, index)) for index in (1, 2))
    total = code.add(total, code.multiply(weight, code.subtract(term, code.multiply(flag, base))))
    code.end_loop("each_term", 3, words, [total])
    result = code.add(total, code.multiply(keep, base))
    code.store(code.offset(code.pointer("%target"), place), result)
    code.end_loop("cells", _SUM_LANES, "%stop")
    code.end_loop("each_array", 1, "%arrays")
    return code


def _measure() -> Code:
    """Over cells that are inside, raise three vectors in `found` to the largest of
    |error|/(max(|old|, |new|) + floor), |error| and |new|. NaN counts as infinite."""
    arguments = _integers("error", "old", "new", "inside", "found", "start", "stop")
    code = Code("measure", [*arguments, "double %floor"])
    floor, zero = code.spread("%floor"), code.constant(0)
    places = [code.offset(code.pointer("%found"), index * code.lanes) for index in range(3)]
    cell, *largest = code.begin_loop("cells", "%start", [code.load(place) for place in places])
    error, old, new, inside = (
        code.intrinsic("fabs", code.load(code.offset(code.pointer(f"%{name}"), cell)))
        for name in ("error", "old", "new", "inside")
    )
    finite = code.compare("olt", code.add(error, new), code.constant(math.inf))
    error = code.select(finite, error, code.constant(math.inf))
    counted = code.compare("ogt", inside, zero)
    ratio = code.divide(error, code.add(code.larger(old, new), floor))
    largest = [
        code.larger(so_far, code.select(counted, here, zero))
        for so_far, here in zip(largest, (ratio, error, new), strict=True)
    ]
    code.end_loop("cells", code.lanes, "%stop", largest)
    for place, vector in zip(places, largest, strict=True):
        code.store(place, vector)
    return code


def _correlate() -> Code:
    """target[i] = sum over j of weights[j]*line[i + j], directly: an FFT's round-off would
    seed false epidemics."""
    code = Code("correlate", _integers("target", "line", "weights", "taps", "count"), lanes=BLOCK)
    (cell,) = code.begin_loop("cells", "0")
    first = code.offset(code.pointer("%line"), cell)
    tap, total = code.begin_loop("each_tap", "0", [code.constant(0)])
    weight = code.spread(code.scalar(code.pointer("%weights"), tap))
    total = code.add(
        total,
        code.multiply(weight, code.load(code.offset(first, tap))),
    )
    code.end_loop("each_tap", 1, "%taps", [total])
    code.store(code.offset(code.pointer("%target"), cell), total)
    code.end_loop("cells", BLOCK, "%count")
    return code


def _sparse_rows() -> Code:
    """sums[row] = sum of weight*(value - bases[row]), for rows from `start` to `stop`.

    A row's entries come in runs of RUN columns side by side, which load as one vector. A weight of
    zero fills a gap, and the value there may be anything.
    """
    names = ("sums", "bases", "values", "starts", "columns", "weights", "start", "stop")
    code = Code("sparse_rows", _integers(*names), lanes=RUN)
    sums, bases, values, starts, columns, weights = (code.pointer(f"%{n}") for n in names[:6])
    (row,) = code.begin_loop("rows", "%start")
    first, end = (code.scalar(code.offset(starts, row), n, "i64") for n in (0, 1))
    base = code.spread(code.scalar(bases, row))
    run, total = code.begin_loop("runs", first, [code.constant(0)])
    weight = code.load(code.offset(weights, code.value(f"mul i64 {run}, {RUN}")))
    rise = code.subtract(code.load(code.offset(values, code.scalar(columns, run, "i64"))), base)
    rise = code.select(code.compare("one", weight, code.constant(0)), rise, code.constant(0))
    total = code.add(total, code.multiply(weight, rise))
    code.end_loop("runs", 1, end, [total])
    add_up = f"double @llvm.vector.reduce.fadd.v{RUN}f64"
    code.declarations.add(f"declare {add_up}(double, {code.reals})")
    found = code.value(f"call reassoc {add_up}(double -0.0, {code.reals} {total})")
    code.line(f"store double {found}, ptr {code.offset(sums, row)}, align 8")
    code.end_loop("rows", 1, "%stop")
    return code


@cache
def algebra_passes() -> Functions:
    return load_functions([_combine(), _measure(), _correlate(), _sparse_rows()])
