import pytest

from solver.model.catalogue import catalogue_names
from tests.pictures import image, shows_data


@pytest.mark.parametrize("name", catalogue_names())
def test_a_model_runs_and_draws_from_its_name_alone(service, name):
    job = service.finish("/v1/simulations", {"model": name})
    assert shows_data(image(service.get(job["links"]["plot"])))
