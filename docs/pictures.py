"""Follow the tutorial, take its pictures, and run the notebooks. `make pictures` calls this."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from playwright.sync_api import Browser, Page, sync_playwright

import eegstore

DOCS = Path(__file__).parent
NOTEBOOKS = sorted(DOCS.parent.glob("notebooks/*.ipynb"))
_WIDTH = 1100
# Picture: the report, and the elements from whose top and to whose bottom it reaches.
_EXCERPTS = {
    "verdict": ("results", "h1", ".tiles"),
    "sleepers": ("sleepers", ".verdict", ".verdict"),
    "groups": (
        "results",
        "h3:text-is('Focus region')",
        "h3:text-is('Focus region') ~ * figcaption",
    ),
    "comparison": (
        "comparison",
        "h2:text-is('Awake or asleep')",
        "h2:text-is('Awake or asleep') ~ * figcaption",
    ),
}


def blocks(page: Path, language: str) -> list[str]:
    """The examples that are meant to run."""
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page: Path) -> Iterator[list[str]]:
    for block in blocks(page, "(?:sh|bash|console)"):
        for line in re.findall(r"^(?:\$ )?eegstore (.*)", block.replace("\\\n", " "), re.MULTILINE):
            yield shlex.split(re.sub(r"[\[\]]", "", line), comments=True)


def take_pictures(browser: Browser, folder: Path, out: Path) -> None:
    """`folder` holds a finished demo."""
    for arguments in commands(DOCS / "tutorial.md"):
        subprocess.run([sys.executable, "-m", "eegstore", *arguments], cwd=folder, check=True)
    page = browser.new_page(viewport={"width": _WIDTH, "height": 620})
    for name, (results, first, last) in _EXCERPTS.items():
        page.goto((folder / results / "report.html").as_uri())
        top, end = (page.locator(selector).first.bounding_box() for selector in (first, last))
        height = end["y"] + end["height"] - top["y"]
        clip = {"x": 0, "y": top["y"] - 12, "width": _WIDTH, "height": height + 24}
        page.screenshot(path=out / f"{name}.png", clip=clip, full_page=True)
    _viewer(page, folder / "my-store", out / "viewer.png")


def _viewer(page: Page, store: Path, picture: Path) -> None:
    with eegstore.view(store) as viewer:
        page.goto(viewer.url)
        for selector in ("td >> text=sim01", "li a >> nth=0"):
            page.click(selector)
            page.evaluate("new Promise(requestAnimationFrame)")
            page.wait_for_selector("body[aria-busy=false]:not(:has([aria-busy=true]))")
        page.screenshot(path=picture)


def executed(notebook: Path, folder: Path) -> nbformat.NotebookNode:
    client = NotebookClient(nbformat.read(notebook, 4), timeout=300, record_timing=False)
    ran = client.execute(cwd=folder)
    # The folder is a temporary one, and no business of the reader's.
    return nbformat.reads(nbformat.writes(ran).replace(f"{folder}{os.sep}", ""), 4)


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary, sync_playwright() as playwright:
        folder = Path(temporary).resolve()
        eegstore.demo(folder / "eegstore-demo")
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        take_pictures(browser, folder, DOCS / "pictures")
    with tempfile.TemporaryDirectory() as temporary:
        for notebook in NOTEBOOKS:
            nbformat.write(executed(notebook, Path(temporary).resolve()), notebook)


if __name__ == "__main__":
    main()
