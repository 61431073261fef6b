import base64
import io
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from posejax.geometry.motion import EditedMotion
from posejax.viz import palette
from posejax.viz.player import write_player
from posejax.viz.plots import pose_strips
from posejax.viz.report import Figure, Player, Section, write_report
from posejax.viz.scene import Scene
from posejax.viz.tables import Table
from tests.viz.scenes import MARKUP, likely_scene, pixels_of, tint, walk, walking_scene

pytestmark = pytest.mark.browser

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FIRST, SECOND = map(palette.prediction_colour, (0, 1))


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)


@pytest.fixture
def page(browser):
    """A page that starts paused, and fails the test on any error or request beyond its file."""
    page, problems = browser.new_page(reduced_motion="reduce", offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.is_navigation_request() or problems.append(r.url))
    yield page
    page.close()
    assert not problems


@pytest.fixture
def player(page, tmp_path):
    scenes = [walking_scene(samples=2), Scene("long", None, [walk(200), walk(200)])]
    write_player(scenes, tmp_path / "player.html")
    page.clock.install(time=0)
    page.clock.pause_at(1)
    page.goto((tmp_path / "player.html").as_uri())
    return page


def picture(page):
    url = page.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")
    return Image.open(io.BytesIO(base64.b64decode(url.split(",")[1])))


def showing(page):
    image = picture(page)
    return {c for c in (palette.HISTORY, FIRST, SECOND) if len(pixels_of(image, c)) > 300}


def frame(page):
    return int(page.locator("[name=frame]").first.input_value())


def test_scrubbing_crosses_from_history_to_samples_that_can_be_hidden(player):
    player.get_by_label("Frame").fill("9")
    assert showing(player) == {palette.HISTORY}
    player.keyboard.press("ArrowRight")
    assert (frame(player), player.locator("output").inner_text()) == (10, "+0.04 s")
    assert showing(player) == {FIRST, SECOND}
    player.get_by_label("sample 1").uncheck()
    assert showing(player) == {SECOND}
    with_truth = len(pixels_of(picture(player), palette.TRUTH))
    player.keyboard.press("t")
    assert len(pixels_of(picture(player), palette.TRUTH)) < with_truth - 300


def test_playback_keeps_true_time_at_each_speed(player):
    player.clock.run_for(50)
    player.keyboard.press("Space")
    player.clock.run_for(420)
    assert frame(player) == 10
    player.get_by_label("Speed").select_option("0.5")
    player.clock.run_for(400)
    assert frame(player) == 15
    player.get_by_role("button", name="Pause").click()
    player.clock.run_for(200)
    assert frame(player) == 15


def test_orbit_zoom_and_reset(player):
    start = picture(player)
    player.locator("canvas").hover()
    player.mouse.down()
    player.mouse.move(500, 300)
    player.mouse.up()
    turned = picture(player)
    assert turned.tobytes() != start.tobytes()
    player.locator("canvas").evaluate(
        "c => c.dispatchEvent(new WheelEvent('wheel', {deltaY: -100}))"
    )
    near, far = (len(pixels_of(image, palette.HISTORY)) for image in (picture(player), turned))
    assert near > 1.2 * far
    player.keyboard.press("r")
    assert picture(player).tobytes() == start.tobytes()


def test_the_camera_follows_each_sample_unless_told_not_to(player):
    player.get_by_label("Scene").select_option(label="long")
    player.get_by_label("Frame").fill("199")
    image = picture(player)
    centres = [pixels_of(image, colour)[:, 1].mean() / image.width for colour in (FIRST, SECOND)]
    assert centres == pytest.approx([0.25, 0.75], abs=0.04)
    player.get_by_label("Follow").uncheck()
    player.keyboard.press("Home")
    assert not showing(player)


def open_at(page, scene, frame, folder):
    write_player([scene], folder / "player.html")
    page.goto((folder / "player.html").as_uri())
    page.get_by_label("Frame").fill(str(frame))


def test_likelier_futures_are_stronger_and_the_region_can_be_hidden(page, tmp_path):
    open_at(page, likely_scene([0.05, 0.6, 0.35], radius=0.2), 14, tmp_path)
    assert (tint(picture(page)) < -25).sum() > 1000
    page.get_by_label("90% region").uncheck()
    assert (tint(picture(page)) < -25).sum() == 0
    inks = [tint(picture(page)).clip(0).sum()]
    for name in ("sample 1, 5%", "sample 3, 35%", "sample 2, 60%"):
        page.get_by_label(name).uncheck()
        inks.append(tint(picture(page)).clip(0).sum())
    rare, second, first = -np.diff(inks)
    assert first > 1.5 * second > 3 * rare > 0


def test_fifty_futures_have_a_short_legend(page, tmp_path):
    open_at(page, likely_scene([0.02] * 50), 19, tmp_path)
    assert page.locator(".legend label:visible").count() == 5
    page.get_by_label("47 more, 94%").uncheck()
    assert page.locator(".legend input:checked").count() == 4
    page.get_by_text("each", exact=True).click()
    assert page.get_by_label("sample 50, 2%").is_visible()


def test_a_report_shows_everything_and_text_stays_text(page, tmp_path):
    scene = walking_scene(MARKUP, labels=[MARKUP])
    blocks = [MARKUP, Table(MARKUP, ["a"], [[MARKUP]]), Figure(pose_strips(scene), MARKUP)]
    sections = [
        Section(MARKUP, [*blocks, Player([scene])]),
        Section("More", [Player([scene])], True),
    ]
    write_report(tmp_path / "report.html", MARKUP, [MARKUP], sections)
    page.goto((tmp_path / "report.html").as_uri())
    for selector in ("h1", ".notice", "h2", "section p", "caption", "td", "figcaption", "option"):
        assert page.locator(selector).first.text_content() == MARKUP
    assert page.evaluate("window.ran") is None
    assert page.locator("img").evaluate("image => image.naturalWidth") > 500
    assert showing(page) == {palette.HISTORY}
    assert not page.locator("canvas").last.is_visible()
    page.get_by_role("link", name="More").click()
    page.locator("canvas").last.press("End")
    assert (frame(page), page.locator("[name=frame]").last.input_value()) == (0, "19")


def test_made_frames_and_a_path_have_their_colours_and_can_be_hidden(page, tmp_path):
    clip = EditedMotion.of(walk(30), np.arange(30) >= 20)
    write_player([Scene("edit", clip, [], path=clip.positions()[::29, 0])], tmp_path / "edit.html")
    page.goto((tmp_path / "edit.html").as_uri())
    assert showing(page) == {palette.HISTORY}
    page.get_by_label("Frame").fill("20")
    assert showing(page) == {palette.MADE} and len(pixels_of(picture(page), palette.PATH)) > 30
    page.get_by_label("made").uncheck()
    page.get_by_label("path").uncheck()
    assert showing(page) == {palette.HISTORY} and not len(pixels_of(picture(page), palette.PATH))
