"""Reading a parameter's time series."""

from collections.abc import Mapping

import numpy as np

from solver.arrays import Reals
from solver.errors import InputError, LimitError
from solver.limits import SolverLimits
from solver.model.parameters import check_range
from solver.model.source import ParameterInfo
from solver.simulate.problem.problem import Series
from solver.simulate.problem.specification import TimeSeries


def require_few_times(parameters: Mapping[str, object], limits: SolverLimits) -> None:
    total = 0
    for name, given in parameters.items():
        total += len(given.times) if isinstance(given, TimeSeries) else 0
        if total > limits.series_times:
            excess = f"The time series up to {name} have {total:,} times"
            raise LimitError("series_times", limits.series_times, excess, f"parameters.{name}")


def read_series(name: str, given: TimeSeries, start: float, info: ParameterInfo | None) -> Series:
    """With its times counted from `start`."""
    field = f"parameters.{name}"
    times, values = np.array(given.times, float), np.array(given.values, float)
    if len(times) != len(values):
        message = f"{field} has {len(times):,} times and {len(values):,} values; give one for each."
        raise InputError(message, f"{field}.values")
    require_rising(times, f"{field}.times")
    for value in (values.min(), values.max()):
        check_range(name, value, info)
    return Series(times - start, values, given.interpolation == "linear")


def require_rising(times: Reals, field: str) -> None:
    if len(late := np.flatnonzero(np.diff(times) <= 0)):
        index = int(late[0]) + 1
        raise InputError(
            f"{field} is out of order: entry {index}, {times[index]:.12g}, does not come after "
            f"{times[index - 1]:.12g}. Times must rise.",
            f"{field}.{index}",
        )
