"""What is refused, the limits, and checkpoints."""

import pytest

from solver.errors import InputError, LimitError, SolverError
from solver.heartbeat import watched_by
from solver.invasion import threshold
from tests.invasions import SIR, Context, asked, checked, invaded, with_infection

SOURCE = {"x": [0, 5], "boundary": {"I": {"type": "fixed", "value": 1}}}
SPOT = asked(domain=[0, 20], beta="0.5 + 2.0*exp(-(x - 7)^2)")


@pytest.mark.parametrize(
    ("request_", "field", "cause"),
    [
        (asked(beta="2 + cos(phase)", phase="2*t"), "period", "beta changes with t"),
        (asked(period=3.14, beta="2 + cos(2*t)"), "period", "beta does not have the period 3.14"),
        (asked(period=1, beta="2 + cos(2*pi*t) - (t > 30)"), "period", "does not have the period"),
        (asked(period=1, beta="1 + (t < 0.5)"), "period", "does not have the period"),
        (asked(period=-1), "period", "positive"),
        (asked(period="t"), "period", "only numbers"),
        (
            asked(period=1, beta={"times": [0, 0.3, 1.5], "values": [4, 1, 4]}),
            "parameters.beta",
            "does not have the period 1",
        ),
        (asked(beta="2 + cos(x)"), "domain", "varies with place"),
        (asked(beta=[1, 2, 3]), "domain", "varies with place"),
        (asked(domain=[0, 5], angle=30), "angle", "needs a domain with x and y"),
        (asked(domain=SOURCE), "domain.boundary", "brings in I"),
        (asked(with_infection("0.1 + beta*S*I - I")), "model.equations.I", "brings in I"),
        (asked(with_infection("sqrt(I) - I")), "model.equations.I", "no derivative"),
        (asked({**SIR, "infected": None}), "model.infected", "infected"),
        (asked({**SIR, "disease_free": {"I": 1}}), "model.disease_free.I", "must be 0"),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(request_, field, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        checked(request_)
    assert refusal.value.field == field


def test_hosts_who_never_settle_fail_the_job():
    growing = with_infection("beta*S*I - I")
    growing["equations"]["S"] = "1 - beta*S*I"
    with pytest.raises(SolverError, match="do not settle"):
        invaded(asked(growing))


def test_limits_refuse_the_first_grids_and_end_refinement():
    with pytest.raises(LimitError, match="cells"):
        checked(SPOT, cells=50)
    found = invaded(asked(domain=[0, 10], D=0, beta="2*exp(-(x - 3.3)^2)"), cells=500)
    assert not found["tolerance_met"]
    assert "a finer grid is too large" in found["warnings"][0]


def test_progress_rises():
    seen = []
    with watched_by(seen.append):
        invaded(SPOT)
    shares = [share for share in seen if share is not None]
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] < 1


def test_a_resumed_job_solves_only_the_grids_that_it_lacks(tmp_path, monkeypatch):
    context = Context(tmp_path, saves=True)
    whole = invaded(SPOT, context)
    (tmp_path / context.kept[-1]).write_bytes(b"damaged")
    solved, solve = [], threshold._solve
    monkeypatch.setattr(threshold, "_solve", lambda *a: solved.append(a[1].points) or solve(*a))
    resumed = invaded(SPOT, Context(tmp_path))
    assert solved == [tuple(whole["domain"]["points"])]
    assert (resumed["growth_rate"], resumed["errors"]) == (whole["growth_rate"], whole["errors"])
