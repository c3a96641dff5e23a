"""Headless Chromium."""

from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

from tests.deploy.shipped import program

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
# No name resolves, so neither the browser nor a page can leave this machine.
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextmanager
def chromium():
    path = program("chromium", "chromium-browser", "google-chrome")
    with (
        sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=path, args=[_OFFLINE])) as browser,
    ):
        yield browser


def all_clear_signs(page):
    """Each of the title, the heading and the badges that says that all is well."""
    texts = [page.title(), *page.locator("main :is(h1, .state)").all_inner_texts()]
    signs = [text for text in texts if "No alarm" in text or "No monitor has" in text]
    return signs + ["a tick"] * page.locator("main .state.sound").count()


def assert_labels_are_readable(page, size):
    """At this size, with every fold open, nothing sticks out and no label of a plot shrinks or overlaps."""
    page.set_viewport_size(size)
    page.locator("details").evaluate_all("all => all.forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    plots = page.locator(".plot:visible").evaluate_all(
        "plots => plots.map(plot => [...plot.querySelectorAll('text')]"
        ".map(text => text.getBoundingClientRect().toJSON()).filter(box => box.width))"
    )
    assert len(plots) >= 3
    for boxes in plots:
        assert all(box["height"] >= 11 and 0 <= box["left"] < box["right"] <= size["width"] for box in boxes)
        for index, a in enumerate(boxes):
            beside = [b for b in boxes[:index] if abs(a["y"] - b["y"]) < 8]
            assert all(a["right"] <= b["left"] or b["right"] <= a["left"] for b in beside)
