import pytest


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "told"),
    [
        ("GET", "/v1/job", None, 404, "Did you mean '/v1/jobs'?"),
        ("GET", "/v1/jobs/0123", None, 404, "There is no job '0123'"),
        ("GET", "/v1/jobs/0123/result", None, 404, "There is no job"),
        ("GET", "/v1/jobs/0123/events", None, 404, "There is no job"),
        ("POST", "/v1/jobs/0123/cancel", None, 404, "There is no job"),
        ("DELETE", "/v1/jobs/0123", None, 404, "There is no job"),
        ("GET", "/v1/models/sirs-dealy", None, 404, "Did you mean 'sirs-delay'?"),
        ("GET", "/v1/sweeps", None, 405, "takes POST"),
        ("GET", "/v1/jobs?limt=1", None, 422, "Did you mean 'limit'?"),
        ("GET", "/v1/jobs?status=canceled", None, 422, "Did you mean 'cancelled'?"),
        ("POST", "/v1/models/check", {"modle": "seir"}, 422, "Did you mean 'model'?"),
        ("POST", "/v1/models/check", ["seir"], 422, "an object is needed"),
    ],
)
def test_every_refusal_is_a_problem_document(service, method, path, body, status, told):
    reply = service.request(method, path, json=body)
    problem = reply.json()
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.status_code == problem["status"] == status
    assert problem["type"].startswith("urn:epiwave:")
    assert problem["request_id"] == reply.headers["x-request-id"]
    assert told in problem["detail"]


def test_each_wrong_field_is_pointed_at(service):
    request = {"model": {"equatoins": {"u": "u"}}, "parameters": {"r": True}}
    errors = service.post("/v1/models/check", json=request).json()["errors"]
    assert [error["field"] for error in errors] == ["model.equatoins", "parameters.r"]
    assert "Did you mean 'equations'?" in errors[0]["message"]


def test_a_fault_in_an_expression_has_its_position(service):
    request = {"model": {"equations": {"u": "lap(u) + 2u"}}}
    (error,) = service.post("/v1/models/check", json=request).json()["errors"]
    assert error["field"] == "model.equations.u"
    assert error["position"] in (10, 11)


@pytest.mark.parametrize(("sent", "kept"), [("proxy-1.a", True), ("a b<script>", False)])
def test_a_plain_request_id_is_kept(service, sent, kept):
    reply = service.get("/healthz", headers={"X-Request-Id": sent})
    assert (reply.headers["x-request-id"] == sent) == kept
