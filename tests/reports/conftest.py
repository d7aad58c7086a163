import pytest

from html_page import Page
from stimloop.reports import write_report


@pytest.fixture
def report(tmp_path):
    return lambda *runs: Page(write_report(runs, tmp_path / "page.html", force=True))
