"""What a reader should know of how a request was taken."""

from collections.abc import Iterator

from solver.model.operators import is_contact, is_derivative, operators_in
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.specification import Specification, Wave


def remarks_on(given: Specification, problem: Problem) -> Iterator[str]:
    if given.wave:
        yield from _about_wave(given.wave, problem)
    uses = operators_in(problem.model.equations) if problem.is_mixed else ()
    if problem.model.source.name is None and any(is_derivative(u) or is_contact(u) for u in uses):
        yield "The run is well mixed, so movement plays no part. Give a domain to see it spread."
    for name, series in problem.series.items():
        if name in problem.stated and series.start is None and len(series.times) > 1:
            first, last = series.times[[0, -1]]
            # A daily value stands for its whole day.
            end = last if series.is_linear else 2 * last - series.times[-2]
            if max(first, problem.t_end - end) > 1e-9 * problem.t_end:
                yield (
                    f"The series of {name} runs from t = {problem.t_start + first:.10g} to "
                    f"{problem.t_start + last:.10g}. Beyond those times it holds its nearest value."
                )
    for index, (asked, release) in enumerate(zip(given.introduce, problem.releases, strict=True)):
        if release.spread and not asked.spread:
            yield (
                f"{problem.variables[release.variable]} does not diffuse, so release {index} is "
                f"spread with a standard deviation of {release.spread:g}. Set its spread."
            )


def _about_wave(wave: Wave, problem: Problem) -> Iterator[str]:
    """Why it may not keep its shape."""
    if changed := [n for n, value in wave.parameters.items() if problem.numbers.get(n) != value]:
        yield f"The wave was computed with other values of {', '.join(changed)}."
    if wave.length and problem.is_periodic(0):
        waves = problem.lengths[0] / wave.length
        if abs(waves - round(waves)) > 1e-9:
            yield f"The domain holds {waves:.6g} waves, so the start jumps at its seam."
