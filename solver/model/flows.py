"""Equations from flows between classes, some of which are stages of fixed length."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from solver.errors import InputError
from solver.model.arrows import ends_of
from solver.model.expression import ZERO, Expr, walk
from solver.model.model import Flow, Model, Stage
from solver.model.scope import Scope
from solver.model.stages import read_stage


def read_flows(
    texts: Mapping[str, str | Mapping[str, str]], own: Mapping[str, Expr], scope: Scope
) -> tuple[tuple[Flow, ...], tuple[Stage, ...]]:
    """`own` has each variable's equation without the flows."""
    flows = tuple(
        Flow(*ends_of(key), scope.read(text, f"model.flows.{key}"), f"model.flows.{key}")
        for key, text in texts.items()
        if isinstance(text, str)
    )
    stages: dict[str, Stage] = {}
    for key, given in texts.items():
        if not isinstance(given, str):
            field, (source, target) = f"model.flows.{key}", ends_of(key)
            if source is None:
                raise InputError(f"{key!r} has no class to leave, so it needs a rate.", field)
            if source in stages:
                raise InputError(
                    f"{source} has two flows with `after`, and everyone would leave by the "
                    "earlier. Split it into two classes.",
                    field,
                )
            duration = scope.read(given["after"], f"{field}.after")
            stages[source] = read_stage(source, target, duration, field, own[source], flows)
    feeders = {name: [s.source for s in stages.values() if s.target == name] for name in stages}
    try:
        return flows, tuple(stages[name] for name in TopologicalSorter(feeders).static_order())
    except CycleError as error:
        raise InputError(
            f"Stages of fixed length go round in a circle: {' -> '.join(error.args[1])}. Give one "
            "of these flows a rate.",
            stages[error.args[1][0]].field,
        ) from None


def outflows(flows: Sequence[Flow], stages: Sequence[Stage]) -> list[Flow]:
    """What leaves each stage at its end, of all that `flows` bring."""
    found: list[Flow] = []
    for stage in stages:
        rate = stage.survivors(inflow(stage.source, [*flows, *found]))
        found.append(Flow(stage.source, stage.target, rate, stage.field))
    return found


def all_flows(flows: Sequence[Flow], stages: Sequence[Stage]) -> list[Flow]:
    return [*flows, *outflows(flows, stages)]


def inflow(name: str, flows: Sequence[Flow]) -> Expr:
    return sum((flow.rate for flow in flows if flow.target == name), ZERO)


def with_flows(own: Mapping[str, Expr], flows: Sequence[Flow]) -> tuple[Expr, ...]:
    rates = dict(own)
    for flow in flows:
        if flow.source in rates:
            rates[flow.source] -= flow.rate
        if flow.target in rates:
            rates[flow.target] += flow.rate
    return tuple(rates.values())


def infections(
    variables: Sequence[str],
    infected: Collection[str],
    flows: Sequence[Flow],
    stages: Sequence[Stage],
) -> tuple[Expr, ...] | None:
    """For each variable, the flows into the infected classes from outside them.

    A stage passes them on unchanged but for the time, so its outflow holds them too.
    """
    new = [
        flow
        for flow in all_flows(flows, stages)
        if flow.target in infected and flow.source not in infected
    ]
    if not new:
        return None
    passed_on = outflows(new, [stage for stage in stages if stage.source in infected])
    terms = with_flows(dict.fromkeys(infected, ZERO), [*new, *passed_on])
    by_class = dict(zip(infected, terms, strict=True))
    return tuple(by_class.get(name, ZERO) for name in variables)


def started_equations(model: Model, started: Expr) -> tuple[Expr, ...]:
    """The equations if nobody entered a stage while `started` was zero."""
    since = [replace(flow, rate=started * flow.rate) for flow in model.flows]
    return with_flows(model.own_equations, [*model.flows, *outflows(since, model.stages)])


def with_varying(model: Model, in_time: Collection[str], in_place: Collection[str]) -> Model:
    """The model if these parameters vary, which changes who survives a stage."""
    stages = tuple(_varied(stage, in_time, in_place) for stage in model.stages)
    if stages == model.stages:
        return model
    new = model.new_infections
    if not model.source.new_infections:
        new = infections(model.variables, model.infected, model.flows, stages)
    equations = with_flows(model.own_equations, all_flows(model.flows, stages))
    return replace(model, stages=stages, equations=equations, new_infections=new)


def _varied(stage: Stage, in_time: Collection[str], in_place: Collection[str]) -> Stage:
    def named(expr: Expr, among: Collection[str]) -> list[str]:
        return [p.name for p in walk([expr]) if p.kind == "parameter" and p.name in among]

    varying = {*in_time, *in_place}
    for name in (
        *named(stage.duration, varying),
        *named(stage.diffusivity, varying),
        *named(stage.loss, in_place if stage.spreads else ()),
    ):
        raise InputError(
            f"{name} varies, so there is no exact form for who leaves the stage {stage.source} at "
            "its end, and where. Make it one number, or give that flow a rate.",
            f"parameters.{name}",
        )
    return replace(stage, loss_changes=True) if named(stage.loss, in_time) else stage
