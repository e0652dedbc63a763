"""Without keys, being on this machine is the only credential, and a web page must not borrow it."""

import pytest

from service.listening import check_exposure
from tests.workloads import SMALL_SWEEP
from workers.settings import Settings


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
        service.post(
            "/v1/sweeps", json=SMALL_SWEEP, headers={"Content-Type": "text/plain", **headers}
        ),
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


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "epiwave.example"])
def test_listening_beyond_loopback_takes_keys_or_a_setting(host):
    check_exposure(Settings(host=host, api_keys="0123456789abcdef"))
    check_exposure(Settings(host=host, allow_open_access=True))
    with pytest.raises(ValueError, match="EPIWAVE_ALLOW_OPEN_ACCESS"):
        check_exposure(Settings(host=host, api_keys=(), allow_open_access=False))
