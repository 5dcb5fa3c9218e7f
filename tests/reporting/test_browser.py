"""The pages as Chromium lays them out. They allow no script, so a page round them does the measuring."""

import json
import os
import re
import shutil
from html import escape, unescape

import pytest

from svdenvar import report
from tests.reporting.support import copy_run, write_record
from tests.support import run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
SCREENS = {"desktop": (1366, 700), "phone": (375, 740)}
MEASURE = """
onload = () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument;
    const all = selector => [...page.querySelectorAll(selector)];
    const box = selector => page.querySelector(selector).getBoundingClientRect();
    const map = box(".bulletin img");
    found[frame.name] = {
      words_end: Math.max(box(".health").bottom, box(".facts").bottom),
      map_middle: (map.top + map.bottom) / 2,
      folded_pictures_shown: all("details img").map(image => image.checkVisibility()),
      pictures_drawn: all("img").map(image => image.naturalWidth > 0),
    };
    all("details").forEach(part => part.open = true);
    found[frame.name].overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  }
  document.body.textContent = JSON.stringify(found);
};
"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium is on PATH")


def frame(name, page, width, height):
    return f'<iframe name="{name}" width="{width}" height="{height}" srcdoc="{escape(page)}"></iframe>'


@pytest.fixture(scope="module")
def measured(kept_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    broken = copy_run(kept_run, folder)
    write_record(broken / "cycles/2024090512", "failed", f"/{'long' * 200}.nc does not exist", until="perturb")
    pages = {"done": (kept_run / "report.html").read_text(), "failed": report(broken, folder / "a.html").read_text()}
    frames = [frame(f"{name} {screen}", pages[name], *SCREENS[screen]) for name in pages for screen in SCREENS]
    frames.append(frame("paper", pages["done"].replace("@media print", "@media all"), 790, 1000))
    (folder / "frames.html").write_text(f'<meta charset="utf-8"><script>{MEASURE}</script>{"".join(frames)}')
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    profile = f"--user-data-dir={folder / 'profile'}"
    done = run(CHROMIUM, *FLAGS, *as_root, profile, "--dump-dom", (folder / "frames.html").as_uri())
    body = re.search("<body>({.*})</body>", done.stdout)
    assert body, done.stderr
    return json.loads(unescape(body[1]))


@pytest.mark.parametrize("screen", SCREENS)
@pytest.mark.parametrize("outcome", ["done", "failed"])
def test_the_first_screen_has_the_health_the_storm_and_its_map(measured, outcome, screen):
    found = measured[f"{outcome} {screen}"]
    assert max(found["words_end"], found["map_middle"]) < SCREENS[screen][1]
    assert found["overflow"] == 0
    assert set(found["pictures_drawn"]) == {True}
    assert set(found["folded_pictures_shown"]) == {False}


def test_paper_unfolds_every_part(measured):
    assert set(measured["paper"]["folded_pictures_shown"]) == {True}
    assert measured["paper"]["overflow"] == 0
