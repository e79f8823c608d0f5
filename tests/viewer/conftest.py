from contextlib import ExitStack

import pytest

import eegstore
from tests.viewer.browsing import Browser


@pytest.fixture
def browse(chromium):
    """Opens a store. Afterwards, the page must have had no fault and asked no other host."""
    opened = []
    with ExitStack() as stack:

        def start(store, fragment="", width=1440, **options):
            viewer = stack.enter_context(eegstore.view(store, **options))
            opened.append((viewer.url, Browser(chromium, viewer.url + fragment, width)))
            stack.callback(opened[-1][1].page.close)
            return opened[-1][1]

        yield start
    for url, browser in opened:
        assert not browser.faults
        assert all(requested.startswith(url) for requested in browser.requested)
