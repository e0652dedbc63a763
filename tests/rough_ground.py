"""Problems on rough ground whose answers are known by other means."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from tests.simulations import simulated, true_error, typed


class Case(NamedTuple):
    request: dict
    exact: dict[str, Callable]
    """For each field, a function of t, x and y."""
    start: Callable | None = None
    """The initial state of u as a function of x and y, where the language cannot write it."""


def _root(function, index, upper=30.0):
    places = np.linspace(0.3, upper, 3000)
    values = [function(place) for place in places]
    gap = np.flatnonzero(np.diff(np.sign(values)))[index]
    return brentq(function, places[gap], places[gap + 1], xtol=1e-14)


def _decaying(equation, domain, shape, rate, tolerance):
    """One mode of diffusion, over the time in which it falls to a half."""
    request = typed(equation, "0", domain, 0.7 / rate, tolerance=tolerance)
    exact = {"u": lambda t, x, y=0.0: np.exp(-rate * t) * shape(x, y)}
    return Case(request, exact, shape)


_BOX = {"x": [-1.1, 1.13], "y": [-1.21, 1.1]}
_OUTSIDE = "x^2 + y^2 - 1"


def disc_mode(order, index, tolerance, box=_BOX):
    k = special.jnp_zeros(order, index + 1)[index]

    def shape(x, y):
        return special.jv(order, k * np.hypot(x, y)) * np.cos(order * np.arctan2(y, x) + 0.4)

    return _decaying("lap(u)", {**box, "mask": _OUTSIDE}, shape, k * k, tolerance)


def ring_mode(inner, order, tolerance):
    """Between two circles. A narrow ring is a strait that runs in every direction."""

    def radial(k, r, slope=0):
        return special.jvp(order, k * r, slope) * special.yvp(order, k) - special.yvp(
            order, k * r, slope
        ) * special.jvp(order, k)

    k = _root(lambda k: radial(k, inner, 1), 0)

    def shape(x, y):
        return radial(k, np.maximum(np.hypot(x, y), inner / 2)) * np.cos(order * np.arctan2(y, x))

    mask = f"(x^2 + y^2 > 1) + (x^2 + y^2 < {inner}^2)"
    return _decaying("lap(u)", {**_BOX, "mask": mask}, shape, k * k, tolerance)


def sector_mode(degrees, tolerance):
    """Past 180 degrees its slope at the tip is infinite."""
    angle, first = np.radians(degrees), 0.3
    order = np.pi / angle
    k = _root(lambda k: special.jvp(order, k), 0)

    def shape(x, y):
        turn = np.angle((x + 1j * y) * np.exp(-1j * (first + angle / 2))) + angle / 2
        return special.jv(order, k * np.hypot(x, y)) * np.cos(order * turn)

    one = f"x*sin({first}) - y*cos({first})"
    other = f"y*cos({first + angle}) - x*sin({first + angle})"
    mask = f"max({_OUTSIDE}, {'min' if degrees > 180 else 'max'}({one}, {other}))"
    return _decaying("lap(u)", {**_BOX, "mask": mask}, shape, k * k, tolerance)


def cored_mode(core, permeability, order, tolerance):
    """A disc whose core, of radius 0.55, has this diffusivity and perhaps a fence."""
    edge, resistance = 0.55, 1 / permeability if permeability else 0.0

    def inner(k, r, slope=0):
        return special.jvp(order, k * r / core**0.5, slope) * (k / core**0.5) ** slope

    def outer(k, r, slope=0):
        both = special.jvp(order, k * r, slope) * special.yvp(order, k)
        return (both - special.yvp(order, k * r, slope) * special.jvp(order, k)) * k**slope

    def across(k):
        return inner(k, edge) + resistance * core * inner(k, edge, 1)

    k = _root(
        lambda k: core * inner(k, edge, 1) * outer(k, edge) - across(k) * outer(k, edge, 1), 0
    )

    def shape(x, y):
        r = np.hypot(x, y)
        beyond = outer(k, np.maximum(r, edge)) * across(k) / outer(k, edge)
        return np.where(r < edge, inner(k, r), beyond) * np.cos(order * np.arctan2(y, x))

    domain = {**_BOX, "mask": _OUTSIDE}
    if permeability:
        domain["barriers"] = [{"along": f"x^2 + y^2 - {edge}^2", "permeability": permeability}]
    equation = f"diffuse(1 + ({core} - 1)*(x^2 + y^2 < {edge}^2), u)"
    return _decaying(equation, domain, shape, k * k, tolerance)


def layered_mode(edges, diffusivities, permeability, tolerance):
    """On a line from 0 to 1. With a permeability, each edge is a barrier too."""
    ends, resistance = [0, *edges, 1], 1 / permeability if permeability else 0.0

    def through(k):
        found = [(1.0, 0.0)]
        for length, d in zip(np.diff(ends), diffusivities, strict=True):
            (value, flux), wave = found[-1], k / d**0.5
            cos, sin = np.cos(wave * length), np.sin(wave * length)
            value, flux = value * cos + flux * sin / (d * wave), flux * cos - value * sin * d * wave
            found.append((value + resistance * flux, flux))
        return np.array(found)

    k = _root(lambda k: through(k)[-1, 1], 1)

    def shape(x, _):
        layer = np.searchsorted(edges, x + 1e-13)
        (value, flux), d = np.moveaxis(through(k)[layer], -1, 0), np.take(diffusivities, layer)
        phase = k / d**0.5 * (x - np.take(ends, layer))
        return value * np.cos(phase) + flux * np.sin(phase) / (k * d**0.5)

    domain = {"x": [0, 1]}
    if permeability:
        domain["barriers"] = [{"along": f"x - {at}", "permeability": permeability} for at in edges]
    return _decaying(
        f"diffuse({_steps('x', edges, diffusivities)}, u)", domain, shape, k * k, tolerance
    )


def _steps(place, edges, values):
    rises = (
        f"({rise!r})*({place} > {at})"
        for rise, at in zip(np.diff(values).tolist(), edges, strict=True)
    )
    return " + ".join([repr(values[0]), *rises])


def islands(tolerance):
    """Two rectangles, one aslant, each with a cosine of its own."""
    along, across = "(0.8*(x - 1) + 0.6*(y - 1))", "(0.8*(y - 1) - 0.6*(x - 1))"
    one, other = (
        f"(abs({along}) < 0.7)*(abs({across}) < 0.4)",
        "(x > 2.1)*(x < 3)*(y > 0.3)*(y < 1.6)",
    )
    start = f"(x < 2)*sin(pi*{along}/1.4) + (x >= 2)*cos(pi*(y - 0.3)/1.3)"

    def exact(t, x, y):
        left = np.sin(np.pi * (0.8 * (x - 1) + 0.6 * (y - 1)) / 1.4) * np.exp(
            -t * (np.pi / 1.4) ** 2
        )
        right = np.cos(np.pi * (y - 0.3) / 1.3) * np.exp(-t * (np.pi / 1.3) ** 2)
        return np.where(x < 2, left, right)

    domain = {"x": [0, 3.2], "y": [0, 2], "mask": f"1 - {one} - {other}"}
    return Case(typed("lap(u)", start, domain, 0.1, tolerance=tolerance), {"u": exact})


def _spread(low, high, place, t):
    width = 2 * np.sqrt(np.maximum(t, 1e-300))
    return (special.erf((place - low) / width) - special.erf((place - high) / width)) / 2


def array_on_a_line(cells, tolerance):
    values = np.random.default_rng(cells).uniform(0, 1, cells).round(2)
    faces = np.linspace(0, 10, cells + 1)

    def exact(t, x):
        parts = zip(values, faces[:-1], faces[1:], strict=True)
        return sum(v * _spread(a, b, image, t) for v, a, b in parts for image in (x, -x, 20 - x))

    return Case(
        typed("lap(u)", {"u": values.tolist()}, [0, 10], 2, tolerance=tolerance), {"u": exact}
    )


def disc_seed(radius, side, tolerance):
    def exact(t, x, y):
        variance = 2 * np.maximum(t, 1e-6)
        return stats.ncx2.cdf(radius**2 / variance, 2, ((x - 0.13) ** 2 + y**2) / variance)

    domain, seed = {"x": [-side, side], "y": [-side, side]}, f"(x - 0.13)^2 + y^2 < {radius}^2"
    return Case(typed("lap(u)", seed, domain, 2, tolerance=tolerance, frames=3), {"u": exact})


def square_seed(tolerance):
    def exact(t, x, y):
        return _spread(-1, 2, x, t) * _spread(-1.5, 1.5, y, t)

    domain, seed = {"x": [-9, 9], "y": [-9, 9]}, "(abs(x - 0.5) < 1.5)*(abs(y) < 1.5)"
    return Case(typed("lap(u)", seed, domain, 2, tolerance=tolerance), {"u": exact})


def _finite_volumes(ends, layers, permeability, radial, times, per_unit):
    """SIR in layers of (diffusivity, S, I), by cells whose faces hold every edge."""
    counts = [round(length * 4) * per_unit // 4 for length in np.diff(ends)]
    layer = np.repeat(np.arange(len(counts)), counts)
    faces = np.append(0, np.cumsum((np.diff(ends) / counts)[layer]))
    centres, widths = (faces[1:] + faces[:-1]) / 2, np.diff(faces)
    diffusivity, *start = np.array(layers)[layer].T
    resistance = (widths / diffusivity / 2)[1:] + (widths / diffusivity / 2)[:-1]
    resistance += np.diff(layer) / permeability if permeability else 0
    conductance, sizes = faces[1:-1] ** radial / resistance, widths * centres**radial

    def rates(_, state):
        s, i = state.reshape(-1, 2).T
        inflow = np.diff(conductance * np.diff(i), prepend=0, append=0) / sizes
        return np.column_stack([-2 * s * i, inflow + 2 * s * i - i]).ravel()

    options = {"rtol": 1e-8, "atol": 1e-16, "lband": 2, "uband": 2}
    found = solve_ivp(rates, times[[0, -1]], np.ravel(start, "F"), "LSODA", times, **options).y
    values = found.reshape(len(layer), 2, -1)
    return [CubicSpline(centres[layer == n], values[layer == n]) for n in range(len(counts))]


def outbreak(ends, layers, t_end, tolerance, permeability=None, radial=False):
    """On a line, or on a round island that lies off the grid's centre."""
    place, times = "sqrt(x^2 + y^2)" if radial else "x", np.linspace(0, t_end, 11)

    @cache
    def solutions():
        return [_finite_volumes(ends, layers, permeability, radial, times, n) for n in (16, 32)]

    def exact(field, x, y=None):
        r = np.hypot(x, y)[0] if radial else x[0]
        found, layer = np.zeros((*r.shape, len(times))), np.searchsorted(ends[1:-1], r + 1e-9)
        for n, (coarse, fine) in enumerate(zip(*solutions(), strict=True)):
            found[layer == n] = ((4 * fine(r[layer == n]) - coarse(r[layer == n])) / 3)[:, field]
        return np.moveaxis(found, -1, 0)

    d, s, i = (_steps(place, ends[1:-1], column) for column in zip(*layers, strict=True))
    domain = {"x": [0, ends[-1]]}
    if radial:
        box = [-ends[-1] - 0.3, ends[-1] + 0.47]
        domain = {"x": box, "y": [-box[1], -box[0]], "mask": f"{place} - {ends[-1]}"}
    if permeability:
        domain["barriers"] = [
            {"along": f"{place} - {at}", "permeability": permeability} for at in ends[1:-1]
        ]
    equations = {"S": "-2*S*I", "I": f"diffuse({d}, I) + 2*S*I - I"}
    request = typed(equations, {"S": s, "I": i}, domain, t_end, ["I"], tolerance=tolerance)
    return Case(request, {"S": lambda _, *at: exact(0, *at), "I": lambda _, *at: exact(1, *at)})


_SEEDED, _CLEAN = (1, 0.9, 0.1), (1, 1, 0)
_DISTRICTS = [_SEEDED, (1, 1.5, 0), (1, 0.4, 0), (1, 1.2, 0), (1, 0.7, 0), (1, 1.4, 0)]
_ON_CENTRES = {"x": [-1.5, 1.5], "y": [-1.5, 1.5]}

CASES = {
    "disc, first mode": lambda: disc_mode(1, 0, 1e-3),
    "disc, first mode, closely": lambda: disc_mode(1, 0, 1e-6),
    "disc, round mode": lambda: disc_mode(0, 0, 1e-4),
    "disc, four lobes": lambda: disc_mode(2, 1, 1e-3),
    "disc, ten lobes": lambda: disc_mode(5, 0, 1e-4),
    "disc that grazes faces": lambda: disc_mode(2, 0, 1e-4, _ON_CENTRES),
    "lake": lambda: ring_mode(0.4, 1, 1e-4),
    "small lake": lambda: ring_mode(0.1, 2, 1e-3),
    "narrow strait": lambda: ring_mode(0.9, 3, 1e-3),
    "very narrow strait": lambda: ring_mode(0.96, 2, 1e-2),
    "sharp cape": lambda: sector_mode(50, 1e-3),
    "blunt cape": lambda: sector_mode(135, 1e-3),
    "square bay": lambda: sector_mode(270, 1e-3),
    "fjord": lambda: sector_mode(335, 1e-2),
    "two islands": lambda: islands(1e-4),
    "slow core": lambda: cored_mode(0.1, None, 1, 1e-3),
    "slow core, closely": lambda: cored_mode(0.2, None, 0, 1e-5),
    "fast core": lambda: cored_mode(10, None, 2, 1e-3),
    "ring fence": lambda: cored_mode(1, 1.5, 1, 1e-4),
    "fenced slow core": lambda: cored_mode(0.3, 0.4, 2, 1e-3),
    "two layers": lambda: layered_mode([0.4], [1, 0.05], None, 1e-6),
    "an edge through a centre": lambda: layered_mode([0.4375], [0.2, 1], None, 1e-4),
    "a thin layer": lambda: layered_mode([0.5, 0.53], [1, 0.01, 2], None, 1e-4),
    "two fences on a line": lambda: layered_mode([0.3, 0.71], [1, 1, 0.5], 3, 1e-7),
    "ten cells of an array": lambda: array_on_a_line(10, 1e-4),
    "sixty cells of an array": lambda: array_on_a_line(60, 1e-3),
    "disc seed": lambda: disc_seed(2, 10, 1e-3),
    "seed smaller than a cell": lambda: disc_seed(0.1, 10, 1e-3),
    "square seed": lambda: square_seed(1e-3),
    "outbreak from a step": lambda: outbreak([0, 3, 24], [_SEEDED, _CLEAN], 10, 1e-4),
    "outbreak in districts": lambda: outbreak([0, 2, 5, 7, 10, 13, 16], _DISTRICTS, 10, 1e-3),
    "outbreak at a river": lambda: outbreak(
        [0, 2, 6, 7, 16], [_SEEDED, _CLEAN, (0.1, 1, 0), _CLEAN], 10, 1e-3
    ),
    "outbreak at fences": lambda: outbreak([0, 3, 8, 16], [_SEEDED, _CLEAN, _CLEAN], 12, 1e-4, 0.1),
    "outbreak on an island": lambda: outbreak([0, 1.5, 8], [_SEEDED, _CLEAN], 7, 1e-3, radial=True),
    "outbreak in ring fences": lambda: outbreak(
        [0, 2, 5, 8], [_SEEDED, _CLEAN, _CLEAN], 8, 1e-2, 0.2, True
    ),
    "outbreak in round districts": lambda: outbreak(
        [0, 2, 4, 6, 8], _DISTRICTS[:4], 6, 3e-3, radial=True
    ),
    "outbreak at a moat": lambda: outbreak(
        [0, 2, 4, 5.5, 8], [_SEEDED, _CLEAN, (0.2, 1, 0), _CLEAN], 8, 1e-2, radial=True
    ),
}


def judged(case):
    """The result of a case, and its true error over all fields."""
    result = simulated(case.request, start=case.start)
    return result, max(true_error(result, exact, name) for name, exact in case.exact.items())


class Probed(NamedTuple):
    """A large problem, with one field's last values at its probes from another solver."""

    request: dict
    field: str
    values: list[float]

    def at_probes(self, result):
        return [probe["values"][self.field][-1] for probe in result["probes"]]


def _probed(model, domain, initial, t_end, tolerance, field, values, **more):
    probes = [dict(zip("xy", np.ravel(place).tolist(), strict=False)) for place in values]
    request = {"model": model, "domain": domain, "initial": initial, "t_end": t_end, "frames": 3}
    request |= {"tolerance": tolerance, "probes": probes, **more}
    return Probed(request, field, list(values.values()))


_SIR = {
    "equations": {"S": "-beta*S*I", "I": "diffuse(D, I) + beta*S*I - gamma*I"},
    "infected": ["I"],
    "disease_free": {"S": 1},
    "parameters": {"beta": 2, "gamma": 1, "D": 1},
}
_HOSTS = [1.33, 1.33, 0.92, 0.6, 0.28, 0.74, 0.77, 0.26, 0.27, 1.6]
_HOSTS += [1.11, 0.53, 0.81, 1.56, 1.46, 1.38, 0.75, 0.89, 1.15, 0.29]
_DISC = "((x - 40)^2 + (y - 40)^2 < 4)"

# From cubic finite elements on a mesh that follows the edges.
LAKE = _probed(
    "sir-endemic-scaled",
    {"x": [0, 60], "y": [0, 45], "mask": "64 - (x - 22)^2 - (y - 22)^2"},
    {"v": "0.05*exp(-(x^2 + (y - 22)^2)/8)"},
    14,
    0.001,
    "v",
    {
        (28, 30): 0.2093043,
        (31, 25): 0.2752791,
        (33, 22): 0.1070881,
        (32, 5): 0.2657175,
        (30.3, 22.0): 0.1920644,
        (34, 40): 0.1214883,
    },
)
RIVER = _probed(
    _SIR,
    {"x": [0, 44], "y": [0, 36]},
    {"I": "0.01*exp(-(x^2 + (y - 18)^2)/4)"},
    22,
    0.001,
    "I",
    {
        (26, 9): 0.1382571,
        (27, 18): 0.1218242,
        (24, 28): 0.1083469,
        (29, 25): 0.1485252,
        (22, 33): 0.1238091,
    },
    parameters={"D": "1 - 0.9*(abs(x - 20 - 4*sin(y/6)) < 1)"},
)
# From finite volumes whose faces hold every jump, with Richardson's rule.
DISC_OF_CASES = _probed(
    _SIR,
    {"x": [0, 80], "y": [0, 80]},
    {"S": f"1 - 0.05*{_DISC}", "I": f"0.05*{_DISC}"},
    16,
    0.001,
    "S",
    {
        (40.56, 40.42): 0.1906485,
        (52.0, 49.0): 0.235608,
        (55.2, 51.4): 0.3025413,
        (57.6, 53.2): 0.4356589,
        (60.0, 55.0): 0.6890271,
    },
)
RING_FENCE = _probed(
    _SIR,
    {
        "x": [-40, 40],
        "y": [-40, 40],
        "barriers": [{"along": "x^2 + y^2 - 100", "permeability": 0.05}],
    },
    {"I": "0.05*exp(-(x^2 + y^2)/4)"},
    20,
    0.005,
    "S",
    {
        (5.4, -7.2): 0.2036302,
        (6.6, -8.8): 0.2071681,
        (10.8, -14.4): 0.2207323,
        (13.2, -17.6): 0.2534847,
        (15.0, -20.0): 0.317764,
    },
)
STEP = _probed(
    _SIR,
    {"x": [0, 80]},
    {"S": "1 - 0.1*(x < 5.0)", "I": "0.1*(x < 5.0)"},
    30,
    0.0001,
    "S",
    {2.0: 0.1721971, 8.0: 0.202544, 48.0: 0.2448501, 54.0: 0.4288856, 58.0: 0.7696999},
)
DISTRICTS = _probed(
    _SIR,
    {"x": [0, 40]},
    {"S": {"values": _HOSTS, "interpolation": "nearest"}, "I": "0.05*exp(-x^2)"},
    18,
    0.0001,
    "S",
    {5.0: 0.2245901, 17.0: 0.158747, 23.0: 0.3167775, 27.0: 0.6471791, 31.0: 0.9246968},
)
# From eighth-order differences in a frame that moves with the front.
LONG_RUN = _probed(
    "fisher-kpp", {"x": [0, 10000]}, {"u": "exp(-(x/1)^2)"}, 4500, 0.01, "u", {8986.5683: 0.5}
)
