"""The web server. It listens on this machine only, and one guard stands before every route."""

import asyncio
import errno
import hmac
import importlib.util
import json
import logging
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from tornado import httpserver, httputil, netutil, web, websocket

from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.evaluation.pictures.drawing import drawing_of
from fallgraph.recordings.datasets.edited import ImpossibleEdit
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph
from fallgraph.workbench import contents
from fallgraph.workbench.contents import Content
from fallgraph.workbench.recording import RecordingViews
from fallgraph.workbench.session import Session
from fallgraph.workbench.state import Listener, Overtaken

HOST = "127.0.0.1"
USUAL_PORTS = range(8642, 8662)
MAX_REQUEST_BYTES = 1 << 20
STATIC = Path(__file__).parent / "static"
HEADERS = {
    # Bokeh and the graph's drawing bring style sheets of their own.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Measures a graph on a target, in a precision.
MeasureCost = Callable[[Graph, str, str], Content | None]


class GuardedApplication(web.Application):
    """Refuses a request before it is routed, unless it is from our own page or has no page.

    There is no cookie, since a browser would send it to every other server on this machine.
    """

    token = ""
    port = 0

    def find_handler(self, request: httputil.HTTPServerRequest, **more: Any) -> Any:
        if reason := self._refusal(request):
            return self.get_handler_delegate(request, _Refusal, {"reason": reason})
        return super().find_handler(request, **more)

    def _refusal(self, request: httputil.HTTPServerRequest) -> str | None:
        host = request.headers.get("Host", "").lower()
        if host not in (f"{HOST}:{self.port}", f"localhost:{self.port}"):
            return "The workbench answers only at the address that it printed."
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "The workbench answers only its own page."
        # The page has the token in its query, and all that it loads has it as the first folder.
        in_query = request.query_arguments.get("token", [b""])[0]
        given = in_query if request.path == "/" else request.path[1:].partition("/")[0].encode()
        if not hmac.compare_digest(given, self.token.encode()):
            return "Open the whole address that `fallgraph workbench` printed, with its token."
        return None


class _Handler(web.RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)


class _Refusal(_Handler):
    def initialize(self, reason: str) -> None:
        self._reason = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._reason)


class _Page(_Handler):
    def get(self) -> None:
        assert isinstance(self.application, GuardedApplication)
        page = (STATIC / "page.html").read_text("utf-8")
        self.finish(page.replace("TOKEN", self.application.token))


class _Files(_Handler, web.StaticFileHandler):
    def get_content_type(self) -> str:
        """Tell the type by the suffix alone, since Windows' registry may have others."""
        return "text/css" if str(self.absolute_path).endswith(".css") else "text/javascript"


class _Updates(websocket.WebSocketHandler):
    """Sends each part of the page's state, and again whenever it changes."""

    def initialize(self, session: Session) -> None:
        self._state = session.state
        loop = asyncio.get_running_loop()
        self._listener: Listener = lambda message: loop.call_soon_threadsafe(self._send, message)

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        self._state.listen(self._listener)

    def _send(self, message: str) -> None:
        with suppress(websocket.WebSocketClosedError):
            self.write_message(message).add_done_callback(lambda f: f.cancelled() or f.exception())

    def on_message(self, message: str | bytes) -> None:
        self.close(1003, "This socket only sends.")

    def on_close(self) -> None:
        self._state.forget(self._listener)


class _Action(_Handler):
    """Does what the page asks on another thread, and answers in JSON."""

    def initialize(self, actions: "Actions") -> None:
        self._actions, self._has_left = actions, False

    def on_connection_close(self) -> None:
        self._has_left = True

    async def post(self, name: str) -> None:
        try:
            asked = json.loads(self.request.body)
            future = self._actions.start(name, asked, lambda: self._has_left)
            answer = json.dumps({"answer": await asyncio.wrap_future(future)}, allow_nan=False)
        except Exception as error:
            self.set_status(400)
            answer = json.dumps(
                {"error": contents.words(error), "is_final": isinstance(error, ImpossibleEdit)}
            )
        self.set_header("Content-Type", "application/json")
        self.write(answer)


class Actions:
    """This class holds what the page may ask for. Each kind has a thread, so that none waits for
    another."""

    def __init__(self, session: Session, measure_cost: MeasureCost) -> None:
        self._session, self._measure_cost = session, measure_cost
        self._views = RecordingViews(session)
        kinds = ("overview", "signals", "why", "drawing", "cost")
        self._threads = {kind: ThreadPoolExecutor(1) for kind in kinds}
        self._threads["edit"] = self._threads["overview"]  # which so follows earlier edits
        session.state.publish("targets", {name: x.precisions for name, x in TARGETS.items()})

    def start(self, name: str, asked: Content, has_left: Callable[[], bool]) -> "Future[Any]":
        session, views = self._session, self._views
        if name == "values":
            values = asked["values"].items()
            session.set_values({key: None if x is None else str(x) for key, x in values})
            done: Future[None] = Future()
            done.set_result(None)
            return done
        if name == "pin":
            return session.ask(session.pin)
        if name == "save":
            return session.ask(partial(session.save, str(asked["name"]), asked["notes_people"]))

        def is_overtaken() -> bool:
            return has_left() or session.is_closed

        works: dict[str, Callable[[Content], Any]] = {
            "overview": views.overview,
            "signals": partial(views.signals, is_overtaken=is_overtaken),
            "why": views.why,
            "edit": views.edit,
            "drawing": self._drawing,
            "cost": self._cost,
        }
        if name not in works:
            raise FallgraphError("The workbench has no such action.")

        def work() -> Any:
            with suppress(Overtaken), session.going_first():
                return works[name](asked) if name == "edit" or not is_overtaken() else None

        return self._threads[name].submit(work)

    def _drawing(self, asked: Content) -> str:
        return drawing_of(self._session.latest().graph, asked["expand"], names_signals=True)

    def _cost(self, asked: Content) -> Content:
        shown = self._session.latest()
        with self._session.state.working("cost", "Building and emulating", lambda: False):
            report = self._measure_cost(shown.graph, str(asked["target"]), str(asked["precision"]))
        return {"report": report, "fingerprint": shown.graph.fingerprint}


class Server:
    """Serves a session from a thread of its own. Port 0 is any that is free."""

    def __init__(self, session: Session, measure_cost: MeasureCost, port: int | None) -> None:
        sockets = _bind(port)
        token = secrets.token_urlsafe(24)
        self._application = application = GuardedApplication(
            [
                ("/", _Page),
                (r"/[^/]+/(\w+\.(?:js|css))", _Files, {"path": STATIC}),
                (r"/[^/]+/bokeh/(bokeh(?:-api)?\.min\.js)", _Files, {"path": _bokeh_scripts()}),
                (r"/[^/]+/updates", _Updates, {"session": session}),
                (r"/[^/]+/do/(\w+)", _Action, {"actions": Actions(session, measure_cost)}),
            ],
            log_function=lambda _: None,  # each path holds the token
            websocket_max_message_size=MAX_REQUEST_BYTES,
        )
        logging.getLogger("tornado.general").setLevel(logging.ERROR)
        application.token, application.port = token, sockets[0].getsockname()[1]
        self.address = f"http://{HOST}:{application.port}/?token={token}"
        threading.Thread(target=asyncio.run, args=(self._serve(sockets),), daemon=True).start()

    async def _serve(self, sockets: list[socket.socket]) -> None:
        server = httpserver.HTTPServer(self._application, max_body_size=MAX_REQUEST_BYTES)
        server.add_sockets(sockets)
        await asyncio.Event().wait()


def _bind(port: int | None) -> list[socket.socket]:
    for candidate in [*USUAL_PORTS, 0] if port is None else [port]:
        try:
            return netutil.bind_sockets(candidate, HOST)
        except OSError as error:
            if port is not None or error.errno != errno.EADDRINUSE:
                raise FallgraphError(
                    f"Cannot listen on port {candidate}: {error.strerror}. Give --port 0 for "
                    "any that is free."
                ) from error
    raise FallgraphError("No port is free. Close another program that listens.")


def _bokeh_scripts() -> Path:
    """Find the JavaScript in Bokeh's wheel. Its Python is never imported."""
    spec = importlib.util.find_spec("bokeh")
    assert spec and spec.origin
    return Path(spec.origin).parent / "server" / "static" / "js"
