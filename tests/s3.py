"""An S3 server on loopback, which can be told to misbehave."""

import logging
import re
import threading
from contextlib import contextmanager

import s3fs
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

from workers.store.bucket import RETRY_PAUSES

SECRET = "s3-secret-0123456789"


def refusal(status=503, code="ServiceUnavailable"):
    return Response(f"<Error><Code>{code}</Code></Error>", status)


class S3:
    """`files` is a view of it as its owner has one, which meets the faults too."""

    def __init__(self, bucket):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.root = f"{bucket}/epiwave"
        self._moto, self._faults = create_backend_app("s3"), []
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.variables = {
            "EPIWAVE_STORE_URL": f"s3://{self.root}",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "s3-id-0123456789",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.bucket = bucket
        self.files = s3fs.S3FileSystem(
            key="owner", secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        self.files.call_s3("create_bucket", Bucket=self.bucket)
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def keys(self, job_id):
        return self.files.find(f"{self.root}/{job_id}")

    def uploads(self):
        return self.files.list_multipart_uploads(self.bucket)

    @contextmanager
    def fault(self, pattern, answer=refusal):
        """Gives a list of the requests whose line, like `GET /path?query RANGE`, matches.

        `answer()` is the reply to each, or None to let it through.
        """
        entry = (re.compile(pattern), answer, [])
        self._faults.append(entry)
        try:
            yield entry[2]
        finally:
            self._faults = [other for other in self._faults if other is not entry]

    def outage(self, pattern):
        """Refuses the first requests that match: one more than the tries that each has anyway.

        They are counted, since a busy machine fits fewer of them into a given time.
        """
        refusals = iter([refusal() for _ in range(len(RETRY_PAUSES) + 2)])
        return self.fault(pattern, lambda: next(refusals, None))

    @contextmanager
    def frozen(self, pattern=""):
        thawed = threading.Event()
        try:
            with self.fault(pattern, lambda: thawed.wait() and refusal()) as held:
                yield held
        finally:
            thawed.set()

    def _answer(self, environ, start_response):
        request = Request(environ, populate_request=False)
        line = f"{request.method} {request.full_path} {request.headers.get('Range', '')}"
        for pattern, answer, met in list(self._faults):
            if pattern.search(line):
                met.append(line)
                if (reply := answer()) is not None:
                    request.get_data()
                    return reply(environ, start_response)
        return self._moto(environ, start_response)
