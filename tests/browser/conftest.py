import pytest
from playwright.sync_api import expect

expect.set_options(timeout=30_000)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "browser":
            item.add_marker(pytest.mark.browser)


@pytest.fixture(autouse=True)
def own_state(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("STIMLOOP_STATE_DIR", str(tmp_path_factory.mktemp("state")))
