import pytest

from tests.analyses import Draw


@pytest.fixture
def draw(request):
    return Draw(request.param)
