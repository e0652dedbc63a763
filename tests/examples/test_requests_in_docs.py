"""The curl commands of the README and of the pages below run as typed."""

import re
import shutil
import subprocess

import pytest

from tests.live import ROOT, environment

pytestmark = pytest.mark.slow

PAGES = [
    "README.md",
    "docs/language.md",
    "docs/simulation.md",
    "docs/invasions.md",
    "docs/delays-and-kernels.md",
    "docs/interventions.md",
    "docs/analysis.md",
    "docs/plots.md",
    "docs/gallery.md",
]
ADDRESS = r"(?:http://)?(?:localhost|127\.0\.0\.1):8000"
# Any refusal ends the script, even inside $(...) or a pipe.
STRICT = 'set -eo pipefail\ncurl() { command curl --noproxy "*" --fail-with-body -sS "$@"; }\n'


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("page", PAGES)
def test_requests_succeed(service, tmp_path, page):
    blocks = re.findall(r"```(?:sh|bash)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    requests = [block for block in blocks if "curl" in block and re.search(ADDRESS, block)]
    assert requests
    script = STRICT + re.sub(ADDRESS, service.url, "\n".join(requests))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    run = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=environment(), capture_output=True, timeout=300
    )
    assert run.returncode == 0, run.stdout[-1000:] + run.stderr
