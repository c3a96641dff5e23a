"""The read-only HTTP server of a worker."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from functools import partial

from aiohttp import web

from calwatch.config import Config
from calwatch.errors import CalwatchError, InputError, ServiceError
from calwatch.web.access import CHALLENGES, carries_token, refuse_empty_token
from calwatch.web.connections import ConnectionLimit
from calwatch.web.metrics import CONTENT_TYPE, render_metrics
from calwatch.web.report import PAGE_POLICY, render_overview, render_page, render_report
from calwatch.web.review.document import REVIEW_POLICY
from calwatch.web.review.route import ReviewDesk, scope_of_query
from calwatch.web.source import StatusSource
from calwatch.web.templating import safe_file_name

_log = logging.getLogger(__name__)

REQUEST_SECONDS = 10
"""A client has so long to send a request's headers, counted from when it connected or was last answered.

Bytes that trickle in do not renew it. No route reads a body, and one that is sent has as long again to end.
"""

# These routes need no token.
_PROBES = ("/healthz", "/readyz")
_TEXT = "text/plain; charset=utf-8"
_HTML = "text/html; charset=utf-8"
_JSON = "application/json"
_POLICY = "Content-Security-Policy"
# Every response carries these. The review has a policy of its own.
_HEADERS = {
    "Cache-Control": "no-store",
    _POLICY: f"{PAGE_POLICY}; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "calwatch",
    "X-Content-Type-Options": "nosniff",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@asynccontextmanager
async def serving(config: Config, source: StatusSource) -> AsyncIterator[None]:
    """Answer on `config.http` for as long as the block runs."""
    refuse_empty_token(config.http)
    # Each has its own threads, so that slow readers hold up neither the worker nor its readiness probe.
    readers = ThreadPoolExecutor(2, "http")
    prober = ThreadPoolExecutor(1, "readyz")
    desk = ReviewDesk(config, source)
    # aiohttp quotes requests in its logs, and a request may hold anything, a patient id included.
    silent = logging.Logger("aiohttp.server", logging.CRITICAL + 1)
    app = _application(config, source, readers, prober, desk)
    limit = ConnectionLimit()
    app.middlewares.append(web.middleware(partial(limit.note_request)))
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=silent,
        shutdown_timeout=1,
        handler_cancellation=True,
        keepalive_timeout=REQUEST_SECONDS,
        lingering_time=REQUEST_SECONDS,
    )
    await runner.setup()
    try:
        assert runner.server is not None
        with closing(await _listen(partial(limit.admit, runner.server), config.http.host, config.http.port)):
            yield
    finally:
        await runner.cleanup()
        desk.close()
        for pool in (readers, prober):
            pool.shutdown(wait=False, cancel_futures=True)


async def _listen(new_protocol: Callable[[], asyncio.Protocol], host: str, port: int) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(new_protocol, host, port)
    except OSError as error:
        # asyncio's own message repeats the address. A failed look-up of a name has a negative number.
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ServiceError(
            f"cannot listen on {host}:{port}: {cause}. Set http.host and http.port; workers on one "
            "machine each need their own port (CALWATCH_HTTP__PORT)"
        ) from None


def _application(
    config: Config, source: StatusSource, readers: Executor, prober: Executor, desk: ReviewDesk
) -> web.Application:
    """Make the routes. `prober` runs the readiness probe, `desk` the review, and `readers` all else."""

    # Health is read first, so that a catch-up which ends between the two reads cannot look all-clear.
    def overview() -> str:
        health = source.health()
        return render_overview(source.status(charts=False), config, health, source.records())

    def monitor_page(name: str) -> str:
        health = source.health()
        return render_page(source.status(charts=True, only=name), config, health, source.records())

    def report(name: str) -> str:
        health = source.health()
        return render_report(
            source.status(charts=True, only=name), config, health=health, records=source.records()
        )

    def of_one_monitor(render: Callable[[str], str], *, as_download: bool = False) -> _Handler:
        """Make a handler that gives `render` the name of the monitor that the query asks for."""

        async def handle(request: web.Request) -> web.StreamResponse:
            name = request.query.get("name")
            if name is None or name not in {monitor.name for monitor in config.monitors}:
                return web.Response(status=404, text="No monitor has that name.\n")
            handler = _reply(readers, _HTML, partial(render, name))
            response = await handler(request)
            if as_download and response.status == 200:
                response.headers["Content-Disposition"] = (
                    f'attachment; filename="{safe_file_name(name)}.html"'
                )
            return response

        return handle

    async def review(request: web.Request) -> web.Response:
        try:
            scope = scope_of_query(request.query)
        except InputError as error:
            return web.Response(status=400, text=f"{error}\n")
        response = await _answer(request, _HTML, desk.document(scope))
        response.headers[_POLICY] = f"{REVIEW_POLICY}; frame-ancestors 'none'"
        return response

    def health_json() -> str:
        return source.health().model_dump_json()

    def metrics() -> str:
        return render_metrics(source.status(charts=False), source.health(), config)

    def readiness() -> str:
        if reason := source.ready():
            raise ServiceError(reason)
        return "ready\n"

    async def alive(_: web.Request) -> web.Response:
        reason = source.alive()
        return web.Response(status=503 if reason else 200, text=f"{reason or 'ok'}\n")

    app = web.Application()
    if config.http.token is not None:
        app.middlewares.append(web.middleware(_guard(config.http.token.get_secret_value())))
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/", _reply(readers, _HTML, overview))
    app.router.add_get("/monitor", of_one_monitor(monitor_page))
    app.router.add_get("/report", of_one_monitor(report, as_download=True))
    app.router.add_get("/review", review)
    app.router.add_get("/healthz", alive)
    app.router.add_get("/readyz", _reply(prober, _TEXT, readiness))
    app.router.add_get("/metrics", _reply(readers, CONTENT_TYPE, metrics))
    app.router.add_get("/api/monitors", _reply(readers, _JSON, lambda: source.status_json()))
    app.router.add_get("/api/health", _reply(readers, _JSON, health_json))
    return app


def _reply(pool: Executor, content_type: str, render: Callable[[], str]) -> _Handler:
    """Make a handler that renders off the event loop."""

    async def handle(request: web.Request) -> web.Response:
        return await _answer(request, content_type, asyncio.get_running_loop().run_in_executor(pool, render))

    return handle


async def _answer(request: web.Request, content_type: str, rendering: Awaitable[str]) -> web.Response:
    """Wait for the body of a response, and say why if there is none."""
    try:
        body = await rendering
    except CalwatchError as error:
        # With Refresh, a browser that opens the page during an outage finds it again by itself.
        return web.Response(status=503, text=f"{error}\n", headers={"Retry-After": "5", "Refresh": "5"})
    except Exception:
        _log.exception("a request failed", extra={"route": request.path})
        return web.Response(status=500, text="calwatch could not answer: see the worker's log\n")
    return web.Response(body=body.encode(errors="replace"), headers={"Content-Type": content_type})


def _guard(token: str) -> Callable[..., Awaitable[web.StreamResponse]]:
    """Make the middleware that asks every request but a probe for the token."""

    async def check(request: web.Request, handler: _Handler) -> web.StreamResponse:
        if request.path in _PROBES or carries_token(request.headers.get("Authorization", ""), token):
            return await handler(request)
        return web.Response(
            status=401,
            text="Send http.token as a bearer token, or as the password with any user name.\n",
            headers=[("WWW-Authenticate", challenge) for challenge in CHALLENGES],
        )

    return check


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS | {_POLICY: response.headers.get(_POLICY, _HEADERS[_POLICY])})
