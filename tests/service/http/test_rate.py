import time

import pytest

from service.http.problems import HttpError
from service.http.rate import RateLimit


def admitted(rate, client, tries):
    count = 0
    for _ in range(tries):
        try:
            rate.admit(client)
        except HttpError:
            break
        count += 1
    return count


def test_each_client_has_its_own_allowance():
    rate = RateLimit(7)
    assert (admitted(rate, "a", 100), admitted(rate, "b", 100)) == (7, 7)


def test_waiting_for_retry_after_is_enough():
    rate = RateLimit(600)
    admitted(rate, "a", 10_000)
    with pytest.raises(HttpError) as refusal:  # noqa: PT012
        for _ in range(100):
            rate.admit("a")
    time.sleep(int(refusal.value.headers["Retry-After"]))
    assert admitted(rate, "a", 5) == 5
