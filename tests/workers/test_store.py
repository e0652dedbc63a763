import h5py
import numpy as np
import pytest

from workers.operations.contract import Gridded
from workers.store.files import FolderStore
from workers.store.reading import read_result
from workers.store.writing import Contents, write_result

VALUES = np.array([[1, np.nan, 3], [4, 5, 6]])


@pytest.fixture
def store(tmp_path):
    """Holds a result whose field has the name of one of its coordinates."""
    coordinates = {"t": np.arange(2.0), "x": np.arange(3.0)}
    fields = {"x": Gridded(("t", "x"), VALUES)}
    write_result(tmp_path / "new.nc", Contents("simulation", "{}", '{"a": 1}', coordinates, fields))
    store = FolderStore(tmp_path / "results")
    store.put(tmp_path / "new.nc", "job/result.nc")
    return store


def test_a_result_reads_back_under_the_names_that_it_was_given(store):
    with read_result(store, "job/result.nc") as result:
        assert (result.document, result.coordinates["x"].tolist()) == ({"a": 1}, [0, 1, 2])
        np.testing.assert_array_equal(result.fields["x"][:, 1:], VALUES[:, 1:])


def test_a_result_in_an_unknown_format_is_not_guessed_at(store, tmp_path):
    with h5py.File(tmp_path / "results/job/result.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="format 2"), read_result(store, "job/result.nc"):
        pass
