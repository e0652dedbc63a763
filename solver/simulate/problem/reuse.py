"""Keeping set-up from one solve to the next, until a parameter that it read changes."""

from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from solver.simulate.problem.problem import Problem

P = ParamSpec("P")
T = TypeVar("T")


class _Watched(Mapping[str, float]):
    """Parameters' values, with a note of each that is read."""

    def __init__(self, numbers: Mapping[str, float]) -> None:
        self._numbers = numbers
        self.read: dict[str, float] = {}

    def __getitem__(self, name: str) -> float:
        self.read[name] = value = self._numbers[name]
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def reused(function: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    """If the problem has a `memo`, the last result for these arguments is kept there.

    What the result depends on is observed, not declared, so it cannot go stale. The arguments are
    positional, and take few values whatever the parameters are. Nobody may change the result.
    """

    return _remembering(function, attrgetter("memo"))


def kept(function: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    """The same for every problem, for results that are slow to find and small to hold."""
    return _remembering(function, attrgetter("geometry"))


def _remembering(
    function: Callable[Concatenate[Problem, P], T],
    memo_of: Callable[[Problem], dict[object, Any] | None],
) -> Callable[Concatenate[Problem, P], T]:
    @wraps(function)
    def reusing(problem: Problem, /, *args: P.args, **named: P.kwargs) -> T:
        if (memo := memo_of(problem)) is None or named:
            return function(problem, *args, **named)
        if last := memo.get((function, args)):
            for name, value in last[0]:
                if problem.numbers[name] != value:
                    break
            else:
                return cast(T, last[1])
        numbers = _Watched(problem.numbers)
        result = function(problem.with_numbers(numbers), *args, **named)
        memo[function, args] = (tuple(numbers.read.items()), result)
        return result

    return reusing
