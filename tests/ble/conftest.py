import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "ble":
            item.add_marker(pytest.mark.ble)


@pytest.fixture(autouse=True)
def own_keys(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("STIMLOOP_STATE_DIR", str(tmp_path_factory.mktemp("state")))
