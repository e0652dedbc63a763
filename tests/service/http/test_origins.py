"""Without keys, being on this machine is the only credential, and a web page must not borrow it."""

import pytest

SWEEP = {"task": "wave-speed", "request": {"model": "fisher-kpp"}, "vary": {"r": [1]}}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://pages.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Host": "rebound.example:8000"},
        {"Host": "rebound.example:8000", "Origin": "http://rebound.example:8000"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
    ids=str,
)
def test_another_origin_can_neither_submit_nor_read(service, headers):
    before = service.get("/v1/jobs").json()["jobs"][:1]
    for reply in (
        service.post("/v1/sweeps", json=SWEEP, headers={"Content-Type": "text/plain", **headers}),
        service.get("/v1/jobs", headers=headers),
    ):
        assert reply.status_code == 403
        assert "EPIWAVE_ALLOWED_" in reply.json()["detail"]
        assert "access-control-allow-origin" not in reply.headers
    after = service.get("/v1/jobs").json()["jobs"][:1]
    assert [job["id"] for job in after] == [job["id"] for job in before]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
        {"Host": "[::1]:8000"},
        {"Host": "[::1]"},
        {"Sec-Fetch-Site": "same-origin", "Sec-Fetch-Dest": "empty"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ],
    ids=str,
)
def test_our_own_pages_tunnels_and_followed_links_are_let_in(service, headers):
    assert service.get("/v1/jobs", headers=headers).status_code == 200
