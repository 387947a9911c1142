import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from hushpoint.streams.settings import LiveSettings
from owner.page.server import served
from owner.site.enrolment import Extras
from tests.owner.alerts import AWKWARD, an_alert, stepping, stream_through
from tests.owner.page.browser import chromium
from tests.support.data import noise, stepping_at
from tests.support.waiting import wait_for
from tests.system.test_uploads import Sensors

# How many of the first chart's pixels have the colour of a CSS variable.
INKED = """
const canvas = document.querySelector("canvas");
const ink = parseInt(getComputedStyle(document.body).getPropertyValue(arguments[0]).trim().slice(1), 16);
const bytes = canvas?.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data ?? [];
let count = 0;
for (let at = 0; at < bytes.length; at += 4) count += (bytes[at] << 16 | bytes[at + 1] << 8 | bytes[at + 2]) === ink;
return count;
"""


@pytest.fixture(scope="module")
def driver():
    with chromium() as made:
        yield made


@pytest.fixture
def browser(driver):
    driver.get_log("browser")
    yield driver
    driver.get("about:blank")
    driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": []})


def find(browser, selector):
    return browser.find_element("css selector", selector)


def sees(browser, selector, text):
    wait_for(lambda: text in find(browser, selector).text, f"{text!r} in {selector}", 30)


def is_drawn(browser, *inks):
    return wait_for(lambda: all(browser.execute_script(INKED, ink) for ink in inks), f"{inks} on the chart", 30)


def test_an_empty_page_fills_without_a_reload_and_markup_stays_text(browser, world, link):
    browser.get(link)
    sees(browser, "main", "No streams yet")
    sees(browser, "#news", "No alerts")
    stream_through(world, stepping(), AWKWARD, extras=Extras(unit="<b>bar</b>"))
    sees(browser, "#alerts", "level rose")
    find(browser, "#devices a").click()
    assert is_drawn(browser, "--mean", "--change")
    for place in ("#plan", "#alerts"):
        sees(browser, place, f"pi/{AWKWARD}")
    sees(browser, "figcaption", "<b>bar</b>")
    assert (browser.title, browser.find_elements("css selector", "main img")) == ("Hushpoint", [])
    world.run_until(lambda: "pi" not in world.services)
    world.start_agent({AWKWARD: world.stream_file(stepping() + 3, start=1.7e9 + 160)})
    world.windows(2)
    sees(browser, "#chart-note", "32 blocks")
    assert browser.get_log("browser") == []  # where a refusal by the content security policy would show
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {address.split("/")[2] for address in fetched} == {link.split("/")[2]}


def test_the_chart_zooms_by_drag_by_button_and_to_an_alert(browser, world, link):
    stream_through(world, stepping(1000, 500), window_rows=100)
    browser.get(f"{link}#stream=pi/level")
    sees(browser, "#chart-note", "100 blocks")
    find(browser, "#zoom-in").click()
    sees(browser, "#chart-note", "51 blocks")
    find(browser, "#zoom-all").click()
    sees(browser, "#chart-note", "100 blocks")
    over = find(browser, ".u-over")
    drag = ActionChains(browser, duration=0).move_to_element_with_offset(over, 2, 0).click_and_hold()
    drag.move_by_offset(over.size["width"] // 5, 0).release().perform()
    sees(browser, "#chart-note", "21 blocks")
    find(browser, "#alerts a").click()
    wait_for(lambda: 54 <= int(find(browser, "#chart-note").text.split()[0]) <= 70, "the alert's surroundings", 30)
    assert browser.get_log("browser") == []


def test_a_dark_phone_shows_an_index_stream_within_its_width(browser, world, link):
    stream_through(world, stepping(), "x" * 100, result="index")
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    dark = {"name": "prefers-color-scheme", "value": "dark"}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [dark]})
    browser.get(f"{link}#device=pi")
    sees(browser, "#chart-note", "only the place of a change")
    assert is_drawn(browser, "--change")
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert find(browser, "body").value_of_css_property("background-color") == "rgba(14, 18, 24, 1)"


def test_a_wrong_token_or_host_shows_nothing(browser, world, link):
    world.history.add_alerts([an_alert()])
    for address, said in ((link + "x", "token is missing"), (link.replace("127.0.0.1", "other.test"), "answers only")):
        browser.get(address)
        sees(browser, "body", said)
        assert "pi/level" not in browser.page_source


def test_the_page_says_when_it_is_no_longer_live(browser, world):
    world.enrol()
    world.start_owner()
    with served(world.home, 0) as link:
        browser.get(f"{link}#device=pi")
        sees(browser, "#stream", "first window or check has been decrypted")
        sees(browser, "#connection", "Live")
    sees(browser, "#problems", "out of date")


def test_a_live_stream_is_shown_learning_and_then_in_an_incident(browser, world, link):
    world.enrol(live=LiveSettings(check_every=0.1), uplink="ckks")
    world.export()
    world.start_curator()
    sensors = Sensors(world, {"level": stepping_at(700, 650)})
    browser.get(f"{link}#device=pi")
    for end, state, detail in (
        (190, "Learning", "for another 5 min of readings"),
        (700, "Incident", "1 change in all"),
    ):
        sensors.read(end)
        world.blocks(end // 10)
        sees(browser, "#state", state)
        sees(browser, "#health", detail)
    assert is_drawn(browser, "--mean", "--change")


def tab_to(browser, text):
    for _ in range(40):
        ActionChains(browser).send_keys(Keys.TAB).perform()
        if browser.switch_to.active_element.text.startswith(text):
            return ActionChains(browser).send_keys(Keys.ENTER).perform()
    pytest.fail(f"the keyboard does not reach {text!r}")


@pytest.mark.parametrize("width", [1400, 360])
def test_an_incident_is_found_acknowledged_and_muted_by_keyboard(browser, world, link, tmp_path, width):
    names = [AWKWARD.replace("/", ""), "<b>bold", "<script>document.title=1"]
    live = {"live": LiveSettings(check_every=0.1, below=-3), "uplink": "ckks", "extras": Extras(unit="<i>bar</i>")}
    for device in ("pi", "other"):
        world.enrol(device, names, **live)
    world.export()
    world.start_curator()
    faults = {name: noise(700, seed) + 6 * (np.arange(700) >= 650) for seed, name in enumerate(names)}
    world.start_agent({name: world.stream_file(faults[name], f"log{at}") for at, name in enumerate(names)})
    world.blocks(210)
    world.rest()
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def fits(name):
        browser.save_screenshot(str(tmp_path / f"{name}.png"))
        made_of_names = browser.find_elements("css selector", "main :is(img, i, script, b b, p b, a b)")
        return not made_of_names and browser.execute_script("return document.documentElement.scrollWidth") <= width

    browser.get(link)
    sees(browser, "#devices", "other")
    ActionChains(browser).send_keys("/incident <b>").perform()
    wait_for(lambda: "other" not in find(browser, "#devices").text, "the search", 30)
    for name in names:
        sees(browser, "#incidents", f"{name}: level rose")
    tab_to(browser, "Acknowledge")
    sees(browser, "#incidents", "Acknowledged")
    tab_to(browser, "Mute for")
    sees(browser, "#incidents", "Muted until")
    assert fits("first screen")
    [incident] = world.history.incidents.of_live_streams()
    assert (bool(incident.acknowledged), list(world.history.mutes.active())) == (True, ["pi"])
    tab_to(browser, "pi\n")
    sees(browser, "#chart-note", "210 blocks")
    assert [each.text for each in browser.find_elements("css selector", "figcaption b")] == names
    assert is_drawn(browser, "--mean", "--change", "--bad")
    assert fits("device")
    tab_to(browser, "This is normal")
    sees(browser, "#past", "Normal")
    assert (browser.title, browser.get_log("browser")) == ("Hushpoint", [])
