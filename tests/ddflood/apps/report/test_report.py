"""The report, in headless Chromium."""

import os
import shutil
from pathlib import Path

import pytest
import shapely
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

import ddflood

X0, Y0 = 1044000, 6298000
MARKUP = "</script><img src=x onerror=window.ran=1>&amp;{{7*7}}"
WET_PIXELS = """
const done = arguments[0], image = new Image();
image.onload = () => {
  const pen = new OffscreenCanvas(image.width, image.height).getContext("2d");
  pen.drawImage(image, 0, 0);
  const bytes = pen.getImageData(0, 0, image.width, image.height).data;
  done(bytes.filter((byte, i) => i % 4 == 3 && byte).length / (image.width * image.height));
};
image.src = document.getElementById("water").getAttribute("href");
"""


@pytest.fixture
def browser(tmp_path):
    driver, chromium = shutil.which("chromedriver"), shutil.which("chromium") or shutil.which("chromium-browser")
    if not (driver and chromium):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-dev-shm-usage window-size=1200,1000" + " no-sandbox" * (
        hasattr(os, "geteuid") and not os.geteuid()
    )
    for flag in [*flags.split(), "host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_page_works_alone_and_names_stay_text(basin, browser, cli, write_features, tmp_path_factory):
    write_features("houses.geojson", shapely.box(10, 20, 30, 40), **{MARKUP: ["=" + MARKUP]})
    Path("gauges.csv").write_text(f"name,x,y\n{MARKUP},{X0 + 20},{Y0 + 10}\n")
    names, dye = {"name": MARKUP, "boundary.0.name": MARKUP}, {"name": "dye", "concentration": "40 mg/l"}
    ddflood.simulate(basin, "out", overrides=names | {"tracer": [dye]})
    assert cli("report", "out").exit_code == 0
    browser.get(Path(shutil.copy("out/report.html", tmp_path_factory.mktemp("alone"))).as_uri())

    def find(selector):
        return browser.find_element("css selector", selector)

    assert browser.title == find("h1").text == find("#map .gauge text").text == MARKUP
    assert f"{MARKUP} ={MARKUP}" in find("#buildings").text
    assert "0.40" in find("#buildings").text
    assert find("#hydrographs").text.count(MARKUP) == 2
    assert f"{MARKUP} gauge, g/m³" in find(".tracer").text
    # The lake is a wedge of 50 m × 60 m, 0.5 m at its deepest, less the 0.3 m that the house of 400 m² stands in.
    assert float(find(".tracer table").text.split("stored")[1].split()[0]) == pytest.approx(0.04 * 630, rel=0.01)
    assert find(".tracer img").get_property("naturalWidth") > 1000
    assert all(word in find("body").text for word in ("Water balance", "60 steps by newton", "courtyards filled"))

    lake = (60 * 49 - 400) / 6000
    assert browser.execute_async_script(WET_PIXELS) == pytest.approx(lake, abs=0.02)
    find("#slider").send_keys(Keys.END, Keys.HOME)
    assert (find("#time").text, browser.execute_async_script(WET_PIXELS)) == ("0 s", 0)
    find("#play").click()
    WebDriverWait(browser, 20).until(lambda _: find("#time").text == "1 h")
    assert browser.execute_async_script(WET_PIXELS) == pytest.approx(lake, abs=0.02)
    ActionChains(browser).double_click(find("#map")).perform()
    assert browser.execute_script("return document.getElementById('map').viewBox.baseVal.width") == pytest.approx(
        800, abs=1
    )

    assert browser.execute_script("return [window.ran, performance.getEntriesByType('resource').length]") == [None, 0]
    assert browser.get_log("browser") == []


def test_a_report_of_the_barest_run(tmp_path):
    (tmp_path / "bare.toml").write_text("domain.bounds = [0, 0, 10, 10]\ntime.end = 0.5\ninitial.depth = 1\n")
    page = ddflood.report(ddflood.simulate(tmp_path / "bare.toml", tmp_path / "out").folder).read_text(encoding="utf-8")
    assert ("no gauges" in page, "100 m³" in page) == (True, True)
    ddflood.simulate(tmp_path / "bare.toml", tmp_path / "out", overwrite=True)
    assert not (tmp_path / "out/report.html").exists()


def test_a_folder_with_no_flood_is_named(basin, cli):
    ddflood.mesh(basin, "mesh")
    ddflood.simulate(basin, "damaged", overrides={"time.end": 60})
    Path("damaged/results.nc").write_bytes(b"")
    for folder, cause in (("nowhere", "no summary.json"), ("mesh", "no flood"), ("damaged", "missing or damaged")):
        refused = cli("report", folder)
        assert (refused.exit_code, cause in refused.stderr) == (2, True)
