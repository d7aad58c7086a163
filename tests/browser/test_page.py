"""The static page with no board: its keys, and its use offline."""

import re

from playwright.sync_api import expect

from radio.board import KEY
from radio.browser import PAGE_FOLDER, hosted, opened, tap, wait_for
from stimloop.device import keys


def test_a_strangers_name_is_shown_as_text():
    name = '<img src=x onerror="throw 1">'
    with hosted() as url, opened(url) as page:
        page.evaluate(
            "(name) => { navigator.bluetooth.requestDevice = async () => ({ name }); }", name
        )
        tap(page, "Connect by Bluetooth")
        expect(page.locator("#connect-trouble")).to_contain_text(f"no key for “{name}”")
        assert page.locator("img").count() == 0


def test_a_copy_works_from_any_folder_and_then_offline(stimloop, tmp_path):
    assert stimloop("page -o site/lab")[0] == 0 and "--force" in stimloop("page -o site/lab")[2]
    listed = set(re.findall(r'"([\w-]+\.\w+)"', (PAGE_FOLDER / "offline.js").read_text()))
    assert listed == {file.name for file in (tmp_path / "site/lab").iterdir()} - {"offline.js"}
    server = hosted(tmp_path / "site")
    with opened(f"{server.__enter__()}lab/#{KEY.code}") as page:
        wait_for(page, lambda: page.evaluate("navigator.serviceWorker.controller !== null"))
        server.__exit__(None, None, None)
        page.reload()
        expect(page.locator("#keys b")).to_have_text("rat-01")

        page.evaluate("(code) => (location.hash = code)", keys.new_key("rat-01").code)
        expect(page.locator("#connect-trouble")).to_contain_text("another key for rat-01")
        assert KEY.secret.hex() in page.evaluate("localStorage['stimloop:1:keys']")
