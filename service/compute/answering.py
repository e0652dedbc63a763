"""The inside of an analysis process: it answers the API's questions until the API has gone."""

import logging
import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NoReturn

from service.compute.messages import READY, Answer, Question, Refusal, encode, read
from service.compute.turns import THREADS, Abandoned, Query, Turns
from solver.errors import EpiwaveError
from workers.failures import describe
from workers.kinds import ANALYSES
from workers.logs import log_context
from workers.settings import Limits

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 0.02
"""Analyses have a heartbeat every few milliseconds. Drawing has none, and is not waited for."""
SWITCH_SECONDS = 0.0005
"""How long a computing thread may keep a new question unread; Python's default is 0.005."""
SWEEP_ADVICE = (
    "Ask for less, or send it as a sweep job (POST /v1/sweeps), which has no such budget."
)


def answer_questions(channel: socket.socket, limits: Limits) -> NoReturn:
    """It ends the process itself: a forked one must not return into the API's code."""
    try:
        # These may go to the whole group, and the API still needs the answers under way.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        sys.setswitchinterval(SWITCH_SECONDS)
        with suppress(EOFError, ConnectionError):
            _Answerer(channel, limits).listen()
        os._exit(0)
    except BaseException:
        log.exception("the analysis process failed")
    finally:
        os._exit(1)


class _Answerer:
    def __init__(self, channel: socket.socket, limits: Limits) -> None:
        self._channel, self._limits = channel, limits
        self._sending = threading.Lock()
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="analysis")
        self._turns = Turns(PATIENCE_SECONDS)
        self._queries: dict[int, Query] = {}

    def listen(self) -> NoReturn:
        self._send(READY, None)
        stream = self._channel.makefile("rb")
        while True:
            number, question = read(stream)
            if question is not None:
                budget = self._limits.analysis_seconds
                self._queries[number] = Query(self._turns, budget, SWEEP_ADVICE)
                self._threads.submit(self._answer, number, question)
            elif query := self._queries.get(number):
                query.abandon()

    def _answer(self, number: int, question: Question) -> None:
        answer: Answer | None = None
        with log_context(request_id=question.request_id):
            log.debug("analysis started")
            try:
                answer = self._queries[number].run(lambda: _work(question, self._limits))
            except Abandoned:
                log.debug("analysis abandoned")
            except Exception as error:
                answer = Refusal(422 if isinstance(error, EpiwaveError) else 500, describe(error))
        del self._queries[number]
        self._send(number, answer)

    def _send(self, number: int, answer: Answer | None) -> None:
        with self._sending:
            self._channel.sendall(encode(number, answer))


def _work(question: Question, limits: Limits) -> bytes:
    result = ANALYSES[question.kind].run(question.request, limits)
    if question.format == "json":
        return result.model_dump_json(by_alias=True).encode()
    from service.plots.pictures import plot_analysis  # Matplotlib would slow every start.

    return plot_analysis(question.kind, result.model_dump(), question.format)
