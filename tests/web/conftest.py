import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from calwatch.cli.demo.embedded import HOST, free_port
from calwatch.config.service import HttpSettings
from calwatch.web.server import serving
from tests.servers.worker import Worker
from tests.web.browsing import DESKTOP, chromium
from tests.web.scenes import Shelf, hospital


@contextmanager
def _in_a_thread(context):
    with ThreadPoolExecutor(1) as thread:
        loop = asyncio.new_event_loop()
        thread.submit(loop.run_forever)
        try:
            asyncio.run_coroutine_threadsafe(context.__aenter__(), loop).result()
            yield
            asyncio.run_coroutine_threadsafe(context.__aexit__(None, None, None), loop).result()
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.submit(loop.close)


@pytest.fixture
def shelf():
    return Shelf()


@pytest.fixture
def serve(shelf, tmp_path):
    """Serves the shelf with the given `http` settings, and returns a client with `url` and `get`."""
    with ExitStack() as running:

        def start(config=None, **settings):
            http = HttpSettings(**{"host": HOST, "port": free_port(), **settings})
            running.enter_context(
                _in_a_thread(serving((config or hospital()[1]).model_copy(update={"http": http}), shelf))
            )
            return Worker("the server", [], http.port, tmp_path)

        yield start


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser):
    """A tab with a clock that the test moves. It notes its requests and the browser's complaints."""
    page = browser.new_page(viewport=DESKTOP, http_credentials={"username": "me", "password": "s3cret"})
    page.clock.install()
    page.asked, page.complaints = [], []
    page.on("request", lambda request: page.asked.append(request.url))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(error.message))
    yield page
    page.close()
