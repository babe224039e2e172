"""This module describes what every open page shows, as named parts that are sent again whenever
they change."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PROGRESS_EVERY_S = 0.15
Listener = Callable[[str], object]


class Overtaken(BaseException):
    """Ends work that nobody waits for any longer. No handler of errors may swallow it."""


class PageState:
    """Holds the latest message of each part. Any thread may publish."""

    def __init__(self) -> None:
        self._messages: dict[str, str] = {}
        self._listeners: set[Listener] = set()
        self._lock = threading.Lock()

    def publish(self, part: str, content: Any) -> None:
        message = json.dumps({"part": part, "content": content}, allow_nan=False)
        with self._lock:
            if self._messages.get(part) != message:
                self._messages[part] = message
                for listener in self._listeners:
                    listener(message)

    def listen(self, listener: Listener) -> None:
        with self._lock:
            self._listeners.add(listener)
            for message in self._messages.values():
                listener(message)

    def forget(self, listener: Listener) -> None:
        with self._lock:
            self._listeners.discard(listener)

    @contextmanager
    def working(
        self, job: str, words: str, is_overtaken: Callable[[], bool], is_often_quick: bool = False
    ) -> Iterator[Callable[[float, float], None]]:
        """Show a job's progress. The function that is yielded raises once the job is overtaken."""
        shown_s = time.monotonic()

        def progress(done: float, total: float) -> None:
            nonlocal shown_s
            if is_overtaken():
                raise Overtaken
            if time.monotonic() - shown_s > PROGRESS_EVERY_S:
                shown_s = time.monotonic()
                self.publish(f"busy.{job}", {"words": words, "share": done / (total or 1)})

        if not is_often_quick:
            self.publish(f"busy.{job}", {"words": words, "share": None})
        try:
            yield progress
        finally:
            self.publish(f"busy.{job}", None)
