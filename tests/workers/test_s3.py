"""The S3 store against a server that misbehaves."""

import threading

import h5py
import numpy as np
import pytest
from werkzeug import Response

from tests.live import eventually
from tests.s3 import S3, refusal
from workers.operations.contract import Gridded
from workers.settings import Settings
from workers.store.files import open_store
from workers.store.outages import StoreDownError, waiting_for_store
from workers.store.reading import read_result
from workers.store.writing import Contents, write_result

PART_BYTES = 5 << 20
"""The least that S3 takes."""


@pytest.fixture(scope="module")
def s3():
    with S3("store") as server:
        yield server


@pytest.fixture(scope="module")
def store(s3):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in s3.variables.items():
            patch.setenv(name, value)
        patch.setattr("workers.store.s3.PART_BYTES", PART_BYTES)
        patch.setattr("workers.store.bucket.RETRY_PAUSES", (0,))
        yield open_store(Settings())


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A result of two parts, whose fields and their records lie in different blocks."""
    path = tmp_path_factory.mktemp("large") / "result.nc"
    values = np.random.default_rng(0).random((4, 200_000))
    fields = {f"u{index}": Gridded(("x",), row) for index, row in enumerate(values)}
    write_result(path, Contents("front", "{}", "{}", {"x": values[0]}, fields))
    assert PART_BYTES < path.stat().st_size < 2 * PART_BYTES
    return path, values


def test_an_upload_and_a_download_outlast_an_outage(s3, store, large, tmp_path):
    with waiting_for_store(60):
        with s3.outage("PUT .*partNumber=2"):
            store.put(large[0], "whole/result.nc")
        with s3.outage("GET"):
            store.get("whole/result.nc", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == large[0].read_bytes()
    assert not s3.uploads()


def test_a_broken_upload_is_aborted_at_once_or_else_when_its_job_is_cleared(s3, store, large):
    with s3.fault("partNumber=2"), pytest.raises(StoreDownError):
        store.put(large[0], "broken/result.nc")
    assert not s3.uploads()
    with s3.fault("partNumber=2|DELETE"), pytest.raises(StoreDownError):
        store.put(large[0], "broken/result.nc")
    store.clear("another")
    assert len(s3.uploads()) == 1
    store.clear("broken")
    assert not s3.uploads()


def test_clearing_needs_no_right_to_list_uploads(s3, store):
    s3.files.pipe({f"{s3.root}/old/{name}": b"x" for name in ("result", "checkpoint")})
    with s3.fault(r"\?uploads", lambda: refusal(403, "AccessDenied")) as refused:
        store.clear("old", keep="old/result")
    assert (len(refused), s3.keys("old")) == (1, [f"{s3.root}/old/result"])


def test_a_file_that_a_bulk_delete_leaves_is_a_fault(s3, store):
    body = "<DeleteResult><Error><Key>a/b</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    with (
        s3.fault(r"\?delete", lambda: Response(body)),
        pytest.raises(StoreDownError, match="AccessDenied for a/b"),
    ):
        store.remove(["a/b"])


def test_only_a_missing_key_counts_as_missing(s3, store):
    with pytest.raises(FileNotFoundError):
        store.open("no/such")
    cut_short = Response(iter([b"half"]), 206, {"Content-Length": "8", "Connection": "close"})
    for reply in (refusal(404, "NoSuchBucket"), refusal(500), Response("<html>", 502), cut_short):
        with s3.fault("GET", lambda reply=reply: reply), pytest.raises(StoreDownError):
            store.open("no/such")


def test_a_fault_at_any_read_is_the_stores_and_spoils_no_number(s3, store, large):
    store.put(large[0], "read/result.nc")
    open_before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    for block in range(large[0].stat().st_size >> 20):
        with (
            s3.fault(f"bytes={block << 20}-"),
            pytest.raises(StoreDownError),
            read_result(store, "read/result.nc") as result,
        ):
            [array[...] for array in (*result.coordinates.values(), *result.fields.values())]
    with (
        waiting_for_store(60),
        s3.outage(f"bytes={3 << 20}-"),
        read_result(store, "read/result.nc") as result,
    ):
        np.testing.assert_array_equal(list(result.fields.values()), large[1])
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= open_before


def test_h5py_is_free_while_a_reader_waits_for_the_store(s3, store, large):
    """Any thread may need its lock to collect garbage, the event loop's too."""
    store.put(large[0], "waiting/result.nc")

    def read():
        with waiting_for_store(60), read_result(store, "waiting/result.nc") as result:
            result.fields["u3"][...]

    reader, other = (
        threading.Thread(target=read),
        threading.Thread(target=h5py.File, args=large[:1]),
    )
    with s3.frozen("bytes=[1-9]") as held:
        reader.start()
        eventually(lambda: held)
        other.start()
        other.join(3)
        assert (other.is_alive(), len(held)) == (False, 1)
    reader.join()
