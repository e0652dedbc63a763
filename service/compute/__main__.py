"""An analysis process that replaces a lost one. Its standard input is its socket to the API."""

import socket
import sys

from workers.logs import configure_logging
from workers.settings import Settings
from workers.startup import gc_frozen

if __name__ == "__main__":
    settings = Settings()
    configure_logging(settings)
    with gc_frozen():
        from service.compute.answering import answer_questions
    answer_questions(socket.socket(fileno=sys.stdin.fileno()), settings.limit)
