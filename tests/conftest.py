import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# No client may look for credentials beyond this machine.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def skip_or_fail(reason):
    """CI has everything that a test can need, so there a skip would hide a fault."""
    if os.environ.get("EEGSTORE_TEST_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("EEGSTORE_TEST_DATA")
    if not folder:
        skip_or_fail("needs public EEG: set EEGSTORE_TEST_DATA (see docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def chromium():
    """A headless Playwright browser."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        skip_or_fail("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def cli(capsys):
    """Run the command in this process: ``code, out, err = cli("info", store)``."""
    from eegstore.cli.app import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return ending.value.code or 0, printed.out, printed.err

    return run
