"""The page while its server is away."""

import pytest
from playwright.sync_api import expect

from service.harness import eventually, serving


@pytest.fixture
def listening(driver, proxy):
    driver.open(proxy.address, "/")
    driver.press_listen()
    expect(driver.page.locator("#state")).to_have_text("Listening…")
    return driver.page


def test_numbers_outlast_a_long_outage_and_each_can_be_copied(driver, listening, proxy, say16):
    proxy.go_away()
    expect(listening.locator("#state")).to_contain_text("What you say is kept")
    driver.say(say16("4071", "958"))
    listening.evaluate("hurry()")
    eventually(lambda: listening.evaluate("skippedMs") > 90_000)
    proxy.come_back()
    expect(listening.locator("#results samp")).to_have_text(["958", "4071"])
    expect(listening.locator("#results time")).to_contain_text([":", ":"])
    expect(listening.locator("#state")).to_have_text("Listening…")
    listening.context.grant_permissions(["clipboard-read"])
    driver.press("Copy 4071")
    assert listening.evaluate("navigator.clipboard.readText()") == "4071"


def test_the_microphone_opens_before_the_server_answers(page, proxy):
    """However slow the link is, the first digit is kept."""
    page.goto(f"http://{proxy.address}")
    page.evaluate("import('./digitwire/audio.js').then((audio) => audio.prepareCapture().loaded)")
    proxy.go_away()
    page.get_by_role("button", name="Listen").click()
    page.wait_for_function("() => document.getElementById('level').value > -50")
    proxy.come_back()
    expect(page.locator("#results samp")).to_have_text(["4071"])


def test_stop_during_an_outage_keeps_the_result_and_can_be_hurried(driver, listening, proxy, say16):
    driver.say(say16("4071"))
    expect(listening.locator("#results samp")).to_have_text(["4071"])
    proxy.go_away()
    expect(listening.locator("#state")).to_contain_text("Still trying")
    driver.press("Stop")
    expect(listening.locator("#listen")).to_have_text("Listen", timeout=10_000)
    expect(listening.get_by_role("status")).to_have_text("4071")

    driver.press_listen()
    driver.say(say16("958"))
    driver.press("Stop")
    driver.press("Stop waiting")
    assert listening.locator("#listen").text_content() == "Listen"
    expect(listening.locator("#results samp")).to_have_text(["4071"])


def test_a_token_that_changed_is_asked_for_and_lost_speech_is_told(driver, listening, proxy, say16):
    proxy.go_away()
    driver.say(say16("4071"))
    with serving("websocket", tokens=("new",)) as stub:
        proxy.target = stub.http_address
        expect(listening.get_by_label("Token")).to_be_focused()
        expect(listening.get_by_role("alert")).to_contain_text("token")
        expect(listening.get_by_role("alert")).to_contain_text("say it again")
