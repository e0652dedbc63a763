"""The registry: every analysis and every kind of job, named once.

Routes, sweeps, formats, metrics and the command all follow from it. It holds data and imports
nothing of ours, so the command reads it without loading the solver. Code is found by the name:
`workers.kinds` finds a kind's operation, and `service.plots` its picture.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class Kind:
    name: str
    """As in routes, in a sweep's `task` and after `--kind`."""
    _: KW_ONLY
    module: str = ""
    """The name of its operation's module, if that is not its own."""
    sweep_columns: Sequence[str] = ()
    """What a sweep of it draws by default: the first column that starts so and has values."""
    identifying_fields: Sequence[str] = ()
    """A request file with one of these is of this kind. Among several, the last listed wins."""
    fallback_fields: Sequence[str] = ()
    """The same for fields that other kinds take too. They count if no identifying one does."""

    # The rest is for jobs.
    views: Sequence[str] = ()
    """The values of `view` that its picture takes."""
    tables: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Entries of its result that are CSV tables too, each with the columns that come first."""
    has_frames: bool = False
    """Whether its result has the coordinate `t`, for `frame` to choose from."""
    animated: bool = False
    """Whether it can be drawn as a GIF."""

    @property
    def identifier(self) -> str:
        return self.name.replace("-", "_")

    @property
    def with_article(self) -> str:
        return f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name}"


def _by_name(*kinds: Kind) -> Mapping[str, Kind]:
    return {kind.name: kind for kind in kinds}


ANALYSIS_KINDS = _by_name(
    Kind("equilibria", sweep_columns=["r0", "invasion_rate", "endemic.count"]),
    Kind("wave-speed", module="speed", sweep_columns=["c_min"]),
    Kind(
        "roots", sweep_columns=["roots.0.re"], identifying_fields=["count", "wavenumber", "region"]
    ),
    Kind("hopf", sweep_columns=["points.0.speed", "points.count"]),
    Kind("dispersion", sweep_columns=["peak.growth_rate"]),
    Kind(
        "thresholds",
        sweep_columns=["pattern.0.value", "hopf.0.value", "invasion.0.value", "steady.0.value"],
        identifying_fields=["parameter", "range"],
    ),
)

JOB_KINDS = _by_name(
    Kind(
        "simulation",
        sweep_columns=["summary.front.speed", "summary.pattern.wavelength", "summary.maximum."],
        views=[
            *("overview", "space-time", "profiles", "snapshot"),
            *("front", "arrival", "probes", "totals"),
        ],
        tables={"probes": [], "totals": [], "events": ["t", "event"]},
        has_frames=True,
        animated=True,
    ),
    Kind(
        "front", sweep_columns=["speed"], fallback_fields=["speed", "direction"], views=["profile"]
    ),
    Kind(
        "wavetrain",
        sweep_columns=["speed"],
        identifying_fields=["length"],
        views=["overview", "profile", "branch", "spectrum", "sidebands"],
        tables={"branch": ["length", "speed"], "spectrum": ["re", "im"]},
    ),
    Kind(
        "invasion",
        sweep_columns=["growth_rate", "r0", "c_min"],
        identifying_fields=["period"],
        views=["overview", "map", "season"],
        tables={"totals": []},
        has_frames=True,
    ),
    Kind("sweep", identifying_fields=["task", "vary"], views=["curve", "map", "surface"]),
)

KINDS = {**ANALYSIS_KINDS, **JOB_KINDS}
TASKS = {name: kind for name, kind in KINDS.items() if name != "sweep"}
"""What a sweep can repeat. Each has an operation; a sweep has none but its task's."""


def jobs_that(have: Callable[[Kind], bool]) -> str:
    """For a message, such as "a front or a wavetrain"."""
    return " or ".join(kind.with_article for kind in JOB_KINDS.values() if have(kind))


def _one_of(names: Iterable[str]) -> object:
    return Literal[tuple(dict.fromkeys(names))]


if TYPE_CHECKING:  # A type checker cannot follow a Literal that is computed.
    JobKind = str
    SweepTask = str
    Table = str
    View = str
else:
    JobKind = _one_of(JOB_KINDS)
    SweepTask = _one_of(TASKS)
    Table = _one_of(["fields", *(name for kind in JOB_KINDS.values() for name in kind.tables)])
    View = _one_of(name for kind in JOB_KINDS.values() for name in kind.views)
