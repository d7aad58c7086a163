"""Chromium with the page open, and what a user does there."""

import contextlib
import functools
import http.server
import json
import os
import threading
from importlib import resources

from playwright.sync_api import expect, sync_playwright

from radio.commands import started
from radio.live import program

PAGE_FOLDER = resources.files("stimloop.web") / "page"
PHONE = {"viewport": {"width": 390, "height": 760}, "is_mobile": True, "has_touch": True}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextlib.contextmanager
def hosted(folder=PAGE_FOLDER):
    """By a server that knows nothing of stimloop. Yields the address."""
    handler = functools.partial(_Quiet, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.handle_error = lambda *_: None  # a browser that closes in mid-request
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextlib.contextmanager
def viewing(*options):
    """Yields the address that `stimloop view` prints."""
    with started("view --port 0 --json", *options) as view:
        line = view.stdout.readline()
        assert line, view.stderr.read()
        yield json.loads(line)["url"]


@contextlib.contextmanager
def opened(url, screen=PHONE):
    """Any exception in the page fails the test."""
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome"),
            args=[
                "--enable-features=WebBluetooth",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                "--no-proxy-server",
            ],
            env=dict(os.environ),
        )
        with contextlib.closing(browser):
            page = browser.new_context(**screen).new_page()
            page.on("pageerror", lambda error: errors.append(error.stack or error.message))
            page.goto(url)
            try:
                yield page
            finally:
                assert not errors


def connect(page):
    """Picks the first board in Chromium's own chooser."""
    session, answered = page.context.new_cdp_session(page), set()

    def choose(prompt):
        if prompt["devices"] and prompt["id"] not in answered:
            answered.add(prompt["id"])
            choice = {"id": prompt["id"], "deviceId": prompt["devices"][0]["id"]}
            session.send("DeviceAccess.selectPrompt", choice)

    session.on("DeviceAccess.deviceRequestPrompted", choose)
    session.send("DeviceAccess.enable")
    tap(page, "Connect by Bluetooth")
    wait_for(page, lambda: answered)
    page.wait_for_timeout(100)
    session.detach()


def wait_for(page, condition, seconds=40):
    for _ in range(20 * seconds):
        if condition():
            return
        page.wait_for_timeout(50)
    raise AssertionError(f"it did not happen; the page says {page.inner_text('body')!r}")


def tap(page, name, panel=None):
    if panel and page.locator("#tabs").is_visible():
        page.locator("#tabs").get_by_role("button", name=panel).click()
    buttons = page.locator("main, #notices").get_by_role("button", name=name, exact=True)
    (page.locator("#stop") if name == "STOP" else buttons.first).click()


def arm(page):
    tap(page, "Arm…", "Stimulate")
    page.wait_for_timeout(700)  # a quicker second tap does not count
    tap(page, "Arm the board")
    expect(page.locator("#armed-chip")).to_contain_text("ARMED")


def download(page, kind, folder, index=0):
    with page.expect_download() as arriving:
        page.locator("#recordings li").nth(index).get_by_role("button", name=kind).click()
    path = folder / arriving.value.suggested_filename
    arriving.value.save_as(path)
    return path
