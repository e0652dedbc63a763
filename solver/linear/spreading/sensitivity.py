"""How a root of the characteristic equation at the disease-free state moves with each parameter."""

from functools import lru_cache

import numpy as np

from solver.arrays import Parameters, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.expansion import expansion_of
from solver.linear.characteristic.matrix import Characteristic, WaveDirection, operator_factors
from solver.linear.characteristic.uniform import StateFunction
from solver.model.calculus import derivative
from solver.model.expression import ZERO, parameter, substitute, variable
from solver.model.model import Model
from solver.model.operators.delays import Distribution
from solver.model.operators.own.kernel import OwnKernel


def rate_sensitivities(
    model: Model,
    parameters: Parameters,
    state: Reals,
    block: Characteristic,
    direction: WaveDirection,
    mode: tuple[complex, complex],
) -> Reals:
    """d Re rate/d parameter at a fixed exponent, where `mode` is (rate, exponent).

    With null vectors w and v of Delta this is -(w . dDelta/dp . v)/(w . dDelta/drate . v).
    The disease-free state moves with the parameters too.
    """
    expansion = expansion_of(model)
    matrices, numbers = expansion.evaluate(state, parameters)
    factors = operator_factors(expansion, numbers, direction)
    arguments = [mode[not isinstance(factor, Distribution)] for factor in factors]
    values = [factor.factor(z) for factor, z in zip(factors, arguments, strict=True)]
    terms, function = _slopes(model, block.names)
    left, right = _null_vectors(block, *mode)
    weights = []
    by_factor = [0j] * len(factors)
    for chain, row, column in terms:
        links = expansion.chains[chain]
        share = left[block.names.index(row)] * right[block.names.index(column)]
        weights.append(share * _product(values, links))
        share *= matrices[chain, model.variables.index(row), model.variables.index(column)]
        for place, link in enumerate(links):
            by_factor[link] += share * _product(values, links[:place] + links[place + 1 :])
    for factor, z, share, extents in zip(factors, arguments, by_factor, numbers, strict=True):
        slopes = factor.extent_slopes(z) if extents and share else [0.0] * len(extents)
        weights += [share * slope for slope in slopes]
    table = expansion.values_of(function, state, parameters).reshape(-1, len(weights))
    # A kernel may have no derivative by one parameter, which must not spoil the others.
    return np.array(np.where(table == 0, 0.0, table * np.real(weights)).sum(axis=1))


def strip_sensitivities(
    model: Model, parameters: Parameters, state: Reals, direction: WaveDirection, strip: float
) -> Reals:
    """d strip/d parameter, for the kernel of the model's own whose strip this is."""
    expansion, slopes = expansion_of(model), dict.fromkeys(model.parameters, 0.0)
    for kernel in operator_factors(expansion, expansion.entries(state, parameters)[1], direction):
        if isinstance(kernel, OwnKernel) and kernel.strip == strip:
            names = (leaf.name for leaf in kernel.source.parameters)
            slopes |= dict(zip(names, kernel.strip_slopes(), strict=True))
    return np.array(list(slopes.values()))


def _product(values: list[complex], links: tuple[int, ...]) -> complex:
    total: complex = 1.0
    for link in links:
        total *= values[link]
    return total


def _null_vectors(block: Characteristic, rate: complex, exponent: complex) -> list[list[complex]]:
    """In the model's own units, and scaled so that w . dDelta/drate . v = 1."""
    matrix, by_rate, _ = block.with_slopes(rate, exponent)
    if block.size == 1:
        return [[1 / by_rate.item()], [1.0]]
    columns, _, rows = np.linalg.svd(matrix)
    left, right = columns[:, -1].conj(), rows[-1].conj()
    return [list(left / block.units / (left @ by_rate @ right)), list(right * block.units)]


@lru_cache(maxsize=256)
def _slopes(
    model: Model, names: tuple[str, ...]
) -> tuple[list[tuple[int, str, str]], StateFunction]:
    """A block's terms, and the derivatives of their coefficients and of the operators' numbers."""
    expansion = expansion_of(model)
    inside = {
        (int(chain), model.variables[row], model.variables[column]): coefficient
        for chain, row, column, coefficient in zip(
            *expansion.places, expansion.coefficients, strict=True
        )
        if model.variables[row] in names and model.variables[column] in names
    }
    pairs = zip(model.variables, model.disease_free or (), strict=True)
    filled = {variable(name): value for name, value in pairs if value is not ZERO}
    quantities = substitute([*inside.values(), *expansion.extents], filled)
    outputs = []
    for name in model.parameters:
        for quantity in quantities:
            heartbeat()
            outputs.append(derivative(quantity, parameter(name)))
    return list(inside), StateFunction(model, outputs)
