"""A model as text: what a user types, or a catalogue file holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from solver.model.arrows import ends_of


@dataclass(frozen=True)
class ParameterInfo:
    """What a parameter means, and the values that make sense. Bounds may be absent."""

    meaning: str = ""
    minimum: float | None = None
    exclusive_minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True)
class ModelSource:
    equations: Mapping[str, str]
    definitions: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    """Defaults: numbers, or formulas in other parameters."""
    infected: tuple[str, ...] = ()
    disease_free: Mapping[str, str] | None = None
    """Variables that it leaves out are zero."""
    new_infections: Mapping[str, str] | None = None
    """By infected class. Left out, they are read from the equations."""
    hopf_quantities: Mapping[str, str] = field(default_factory=dict)
    """Extra figures for each Hopf point, in parameters and `speed`, `wavelength`, `period`."""
    kernels: Mapping[str, str] = field(default_factory=dict)
    """Contact kernels, as densities in the step z."""
    flows: Mapping[str, str | Mapping[str, str]] = field(default_factory=dict)
    """By keys such as "S -> I": a rate, or {"after": duration}."""
    parameter_info: Mapping[str, ParameterInfo] = field(default_factory=dict)
    name: str | None = None
    """Set only while this is a catalogue model, unchanged."""
    extends: str | None = None
    title: str = ""
    citation: str = ""
    notes: str = ""
    example: Mapping[str, Any] = field(default_factory=dict)
    """Fields of a simulation request."""

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """In the order of the flows, if the equations only add to some of their classes."""
        in_flows = dict.fromkeys(end for key in self.flows for end in ends_of(key) if end)
        is_added = self.extends is None and in_flows.keys() > self.equations.keys()
        return tuple({**in_flows} if is_added else {**self.equations, **in_flows})

    def texts(self) -> dict[str, str]:
        """Every expression that may hold a parameter, by its field in a request."""
        parts = ("equations", "definitions", "disease_free", "new_infections", "kernels")
        after = {
            f"model.flows.{key}.after": flow["after"]
            for key, flow in self.flows.items()
            if not isinstance(flow, str)
        }
        return after | {
            f"model.{part}.{name}": text
            for part in (*parts, "flows", "parameters")
            for name, text in (getattr(self, part) or {}).items()
            if isinstance(text, str)
        }

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal sources, with the order of entries counted."""
        return repr(self)
