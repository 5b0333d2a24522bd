import os
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib.image
import pytest

import gridopt
from tests.grids import triangle
from tests.report.conftest import NAMES


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.texts, self._in_figure, self.in_figures = [], [], [], False, []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href", "xlink:href")]
        self._in_figure |= tag == "svg"

    def handle_endtag(self, tag):
        self._in_figure &= tag != "svg"

    def handle_data(self, data):
        (self.in_figures if self._in_figure else self.texts).append(data)


def assert_is_inert_and_whole(page):
    assert not {"script", "b", "iframe", "img"} & set(page.tags)
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert set(NAMES[:3]) <= set(page.in_figures)
    assert f"Unit commitment of {NAMES[0]}" in page.texts
    assert page.tags.count("svg") == 11


@pytest.mark.slow
@pytest.mark.guard
def test_page_leads_with_the_answer_and_keeps_names_as_text(odd, tmp_path):
    assert odd.to_html(tmp_path / "r.html").ok
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert_is_inert_and_whole(page)
    answer = r'Operate the device on line "$\a$": that saves 1,600.00 in 2 hours (29.63%), '
    answer += "with an optimality gap of 0%."
    order = [page.texts.index(text) for text in (answer, "cost with devices", "The check: passed", odd.data.study)]
    assert order == sorted(order)


@pytest.mark.slow
@pytest.mark.guard
def test_page_of_a_result_that_fails_its_check_says_so_first(tmp_path):
    result = gridopt.dispatch(triangle())
    result.data["p"] += 1
    assert not result.to_html(tmp_path / "r.html").ok
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert text.index("This result fails") < text.index("Optimal dispatch: cost 2,700.00") < text.index("current law")


@pytest.mark.slow
@pytest.mark.guard
def test_page_of_a_sweep_has_its_curves_its_failures_and_each_point(tmp_path):
    gridopt.sweep("dispatch", triangle(), {"load_scale": [1, 9]}, workers=1).to_html(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "objective (currency)" in page.in_figures
    assert all(
        words in "".join(page.texts)
        for words in ("1 of 2 points solved", "exceeds all capacity", "Optimal dispatch: cost 2,700.00")
    )


@pytest.mark.release
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_browser_shows_the_page_and_runs_none_of_it(odd, tmp_path):
    odd.to_html(path := tmp_path / "r.html")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    browser = ["chromium", "--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    browser += [f"--disable-{name}" for name in quiet] + ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    shown = subprocess.run(
        [*browser, "--enable-logging=stderr", "--dump-dom", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        check=True,
        timeout=120,
    )
    assert_is_inert_and_whole(Page(shown.stdout))
    assert "CONSOLE" not in shown.stderr  # where a blocked request or a broken figure is reported
    picture = tmp_path / "r.png"
    subprocess.run(
        [*browser, "--window-size=900,5000", f"--screenshot={picture}", path.as_uri()], check=True, timeout=120
    )
    red, green, blue = matplotlib.image.imread(picture)[..., :3].transpose(2, 0, 1)
    assert ((red > 0.8) & (green < 0.4) & (blue < 0.05)).sum() > 500  # the line at its rating
