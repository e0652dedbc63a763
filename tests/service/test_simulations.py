import tomllib
from pathlib import Path

import pytest

KNOWN = tomllib.loads(Path(__file__).with_name("known_simulations.toml").read_text())
TOLERANCE, ERROR_OF_KNOWN = 1e-5, 2e-6


@pytest.mark.parametrize("case", KNOWN.values(), ids=KNOWN.keys())
def test_known_values(service, case):
    request = {**case["request"], "probes": case["places"], "frames": 3, "tolerance": TOLERANCE}
    result = service.result(service.finish("/v1/simulations", request))
    name, summary = case["variable"], result["summary"]
    assert summary["tolerance_met"]
    allowed = (summary["errors"][name] + ERROR_OF_KNOWN) * summary["maximum"][name]
    found = [probe["values"][name][-1] for probe in result["probes"]]
    assert found == pytest.approx(case["values"], abs=allowed, rel=0)
