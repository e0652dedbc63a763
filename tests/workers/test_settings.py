import json
import logging
import os

import pytest

from service.commands.options import read_settings
from workers.logs import Formatter
from workers.settings import Limits, Settings

KEY = "a-key-of-some-length"


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("EPIWAVE_")]:
        monkeypatch.delenv(name)


def test_settings_reach_a_child_process_unchanged(monkeypatch, tmp_path):
    settings = Settings(
        data_dir=tmp_path / "with space",
        api_keys=f"{KEY}, {KEY}2",
        threads=3,
        cache_bytes=1e6,
        limit=Limits(cells=7, run_seconds=0.5),
    )
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert Settings() == settings


def test_a_limit_may_be_written_as_a_power_of_ten(monkeypatch):
    monkeypatch.setenv("EPIWAVE_LIMIT_OUTPUT_BYTES", "2e10")
    assert read_settings().limit == Limits(output_bytes=20_000_000_000)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("EPIWAVE_API_KEYS", "hunter2"),
        ("EPIWAVE_REDIS_URL", "redis://:hunter2/x@127.0.0.1"),
        ("EPIWAVE_REDIS_URL", "redis://:123/hunter2@127.0.0.1"),
        ("EPIWAVE_REDIS_URL", "redis://127.0.0.1?password=a#hunter2"),
        ("EPIWAVE_REDIS_URL", "redis://127.0.0.1?password=a&hunter2=b"),
        ("EPIWAVE_REDIS_URL", "redis://127.0.0.1?db=hunter2"),
        ("EPIWAVE_REDIS_URL", "unix://:hunter2@socket"),
        ("EPIWAVE_STORE_URL", "ftp://ann:hunter2@127.0.0.1"),
        ("EPIWAVE_LIMIT_CELLS", "hunter2"),
        ("EPIWAVE_LIMIT_CELLS", "0"),
    ],
)
def test_a_wrong_setting_is_named_but_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(ValueError, match=name) as refusal:
        read_settings()
    assert "hunter2" not in str(refusal.value)


def test_a_misspelt_setting_is_pointed_out(monkeypatch, capsys):
    monkeypatch.setenv("EPIWAVE_APIKEYS", KEY)
    read_settings()
    assert "Did you mean 'EPIWAVE_API_KEYS'?" in capsys.readouterr().err


def test_secrets_are_struck_from_messages_and_tracebacks():
    settings = Settings(api_keys=KEY, redis_url="redis://:pass%2Fword@127.0.0.1")
    error = OSError(f"pass/word refused at {settings.redis_url}")
    record = logging.makeLogRecord(
        {"msg": f"key {KEY}", "levelname": "ERROR", "exc_info": (OSError, error, None)}
    )
    line = json.loads(Formatter(settings).format(record))
    assert line["message"] == "key ***"
    assert line["exception"] == "OSError: *** refused at redis://:***@127.0.0.1"
