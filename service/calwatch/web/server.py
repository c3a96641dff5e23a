"""The read-only HTTP server of a worker."""

import asyncio
import logging
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import asynccontextmanager

from aiohttp import web

from calwatch.config import Config
from calwatch.errors import CalwatchError, ServiceError
from calwatch.events.status import Status
from calwatch.web.access import CHALLENGES, carries_token, refuse_empty_token
from calwatch.web.metrics import CONTENT_TYPE, render_metrics
from calwatch.web.report import PAGE_POLICY, render_overview, render_page, render_report
from calwatch.web.source import StatusSource

_log = logging.getLogger(__name__)

_PROBES = ("/healthz", "/readyz")
_TEXT = "text/plain; charset=utf-8"
_HTML = "text/html; charset=utf-8"
_JSON = "application/json"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": f"{PAGE_POLICY}; frame-ancestors 'none'",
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
    # Threads of their own, so that slow readers hold up neither the worker nor its readiness probe.
    readers, prober = ThreadPoolExecutor(2, "http"), ThreadPoolExecutor(1, "readyz")
    # aiohttp quotes requests in its logs, and a request may hold anything, a patient id included.
    silent = logging.Logger("aiohttp.server", logging.CRITICAL + 1)
    app = _application(config, source, readers, prober)
    runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=1, handler_cancellation=True)
    await runner.setup()
    try:
        await _listen(runner, config.http.host, config.http.port)
        yield
    finally:
        await runner.cleanup()
        for pool in (readers, prober):
            pool.shutdown(wait=False, cancel_futures=True)


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ServiceError(
            f"cannot listen on {host}:{port}: {cause}. Set http.host and http.port; workers on one "
            "machine each need their own port (CALWATCH_HTTP__PORT)"
        ) from None


def _application(
    config: Config, source: StatusSource, readers: Executor, prober: Executor
) -> web.Application:
    def page() -> str:
        return render_overview(source.status(charts=False), config, source.health())

    def of_one(render: Callable[[Status], str], headers: Callable[[str], dict[str, str]]) -> _Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            name = request.query.get("name")
            if not (monitor := next((each for each in config.monitors if each.name == name), None)):
                return web.Response(status=404, text="No monitor has that name.\n")
            reply = await _reply(readers, _HTML, lambda: render(source.status(charts=True, only=name)))(
                request
            )
            reply.headers.update(headers(monitor.name) if reply.status == 200 else {})
            return reply

        return handle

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
    app.router.add_get("/", _reply(readers, _HTML, page))
    app.router.add_get(
        "/monitor", of_one(lambda one: render_page(one, config, source.health()), lambda _: {})
    )
    app.router.add_get(
        "/report", of_one(lambda one: render_report(one, config, health=source.health()), _as_download)
    )
    app.router.add_get("/healthz", alive)
    app.router.add_get("/readyz", _reply(prober, _TEXT, readiness))
    app.router.add_get("/metrics", _reply(readers, CONTENT_TYPE, metrics))
    app.router.add_get(
        "/api/monitors", _reply(readers, _JSON, lambda: source.status(charts=True).model_dump_json())
    )
    app.router.add_get("/api/health", _reply(readers, _JSON, lambda: source.health().model_dump_json()))
    return app


def _as_download(monitor: str) -> dict[str, str]:
    name = re.sub(r"[^A-Za-z0-9]+", "-", monitor).strip("-")[:80]
    return {"Content-Disposition": f'attachment; filename="calwatch-{name}.html"'}


def _reply(pool: Executor, content_type: str, render: Callable[[], str]) -> _Handler:
    """A handler that renders off the event loop, and says why when it cannot."""

    async def handle(request: web.Request) -> web.Response:
        try:
            body = await asyncio.get_running_loop().run_in_executor(pool, render)
        except CalwatchError as error:
            # With Refresh, a browser that opens the page during an outage finds it again by itself.
            return web.Response(status=503, text=f"{error}\n", headers={"Retry-After": "5", "Refresh": "5"})
        except Exception:
            _log.exception("a request failed", extra={"route": request.path})
            return web.Response(status=500, text="calwatch could not answer: see the worker's log\n")
        return web.Response(body=body.encode(errors="replace"), headers={"Content-Type": content_type})

    return handle


def _guard(token: str) -> Callable[..., Awaitable[web.StreamResponse]]:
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
    response.headers.update(_HEADERS)
