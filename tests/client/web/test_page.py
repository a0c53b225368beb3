"""The page as a visitor uses it. SCREENSHOTS=FOLDER keeps pictures of it."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import expect

from client.stand_in import stand_in
from digitwire_shared.results import WIRE_REASONS, WIRE_WARNINGS
from digitwire_shared.sample import SAMPLE_DIGITS
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import serving
from service.http_client import fetch, recognize_path

DROP = """async (bytes) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([Uint8Array.from(bytes)], "<b>.wav"));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
DESCRIBE = """async ([results, grammar]) => {
    const { describe } = await import("./page/words.js");
    return results.map((one) => Object.values(describe(one, grammar)).join(" ").trim());
}"""


@pytest.fixture
def home(page, server):
    page.goto(f"http://{server.http_address}")
    return page


def press(page, name):
    page.get_by_role("button", name=name).click()


def keep_picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


def test_a_spoken_number_appears_and_only_frames_leave(page, server):
    urls, sent = [], []
    page.on("request", lambda request: urls.append((request.method, request.url)))
    page.on("websocket", lambda socket: socket.on("framesent", lambda data: sent.append(data)))
    page.set_viewport_size({"width": 1000, "height": 700})
    page.goto(f"http://{server.http_address}")
    page.get_by_label("Frames sent").select_option("3")
    press(page, "Listen")
    page.wait_for_function("() => document.getElementById('level').value > -50")
    expect(page.locator("#verdict")).to_contain_text("% confident")
    expect(page.get_by_role("status")).to_have_text("4071")
    expect(page.locator("header")).to_contain_text("not private")
    keep_picture(page, "listening")
    press(page, "Stop")
    expect(page.get_by_role("button", name="Listen")).to_be_visible()
    frames = [pb.RecognizeRequest.FromString(data).frames for data in sent]
    bits = 44 * sum(part.count for part in frames)
    assert {part.step for part in frames if part.count} == {3}
    assert 8 * len(b"".join(sent)) < 2 * bits
    expect(page.locator("#sent")).to_have_text(f"{bits:,} bits")
    expect(page.locator("#audio")).to_have_text(f"{bits // 44 * 3 * 1280:,} bits")
    assert all(m == "GET" and url.startswith(f"http://{server.http_address}/") for m, url in urls)


def test_on_a_phone_the_sample_plays_and_a_refusal_is_put_in_words(home):
    home.set_viewport_size({"width": 320, "height": 700})
    keep_picture(home, "phone")
    press(home, "Play the sample")
    expect(home.locator("#verdict")).to_contain_text("% confident")
    expect(home.get_by_role("status")).to_have_text(SAMPLE_DIGITS)
    expect(home.get_by_role("button", name="Listen")).to_be_visible()
    home.emulate_media(color_scheme="dark")
    home.get_by_label("Grammar").select_option(label="A PIN of four")
    press(home, "Play the sample")
    expect(home.locator("#verdict")).to_have_text("That is too long. A PIN has four digits.")
    expect(home.locator("#advice")).to_contain_text(f"It sounded like {SAMPLE_DIGITS}.")
    expect(home.get_by_role("status")).to_be_empty()
    keep_picture(home, "phone-refused")
    assert home.evaluate("document.documentElement.scrollWidth") == 320


def test_every_grammar_that_is_offered_exists(home, server):
    grammars = home.locator("#grammar option").evaluate_all("all => all.map((one) => one.value)")
    assert "boolean" in grammars and grammars.pop() == "own"
    for grammar in grammars:
        reply = fetch(server.http_address, recognize_path(grammar=grammar), b"")
        assert reply.status == 200 or "needs a model" in reply.json["message"]


def test_a_grammar_that_the_model_lacks_is_explained(page):
    with serving("websocket", models=("tdnn",)) as stub:
        page.goto(f"http://{stub.http_address}")
        page.get_by_label("Grammar").select_option(label="Yes or no")
        expect(page.locator("#verdict")).to_contain_text("say “yes")
        press(page, "Listen")
        expect(page.get_by_role("alert")).to_contain_text('a model that knows "yes"')
        page.get_by_label("Grammar").select_option(label="A PIN of four")
        expect(page.get_by_role("alert")).to_be_empty()


def test_every_reason_and_warning_of_the_protocol_has_words_of_its_own(home):
    refusal = {"status": "no-match", "confidence": 0.5, "heard": "", "reason": "", "warnings": []}
    results = [refusal | {"reason": reason} for reason in ("", *WIRE_REASONS)]
    results += [refusal | {"warnings": [warning]} for warning in WIRE_WARNINGS]
    texts = home.evaluate(DESCRIBE, [results, {"text": "", "rule": "A rule."}])
    assert len(set(texts)) == len(results) and all(text.endswith(".") for text in texts)
    talk = refusal | {"reason": "no-number"}
    assert home.evaluate(DESCRIBE, [[talk], {"text": "boolean"}]) == [
        "That was no plain yes or no."
    ]


def test_a_file_that_is_dropped(home, speak, tmp_path):
    soundfile.write(path := tmp_path / "pin.flac", speak("958"), 8000)
    home.evaluate(DROP, list(b"no audio"))
    expect(home.get_by_role("alert")).to_contain_text("cannot read that file")
    home.evaluate(DROP, list(path.read_bytes()))
    expect(home.get_by_role("status")).to_have_text("958")
    expect(home.get_by_role("alert")).to_be_empty()


@pytest.mark.parametrize(
    ("error", "remedy"), [("NotAllowedError", "Allow it in"), ("NotFoundError", "Plug one in")]
)
def test_without_a_microphone_it_says_what_to_do(home, error, remedy):
    refuse = "name => { navigator.mediaDevices.getUserMedia = () => Promise.reject({ name }) }"
    home.evaluate(refuse, error)
    press(home, "Listen")
    expect(home.get_by_role("alert")).to_contain_text(remedy)
    expect(home.get_by_role("button", name="Listen")).to_be_visible()


def test_off_https_it_says_so_and_asks_for_a_token_and_plays_the_sample(page, other_name):
    with serving("websocket", tokens=("t",), allowed_origins=(f"http://{other_name}",)) as stub:
        page.goto(f"http://{stub.http_address.replace('127.0.0.1', other_name)}")
        expect(page.get_by_role("alert")).to_contain_text("https or localhost")
        press(page, "Play the sample")
        page.get_by_label("Token").fill("wrong")
        press(page, "Use this token")
        expect(page.get_by_label("Token")).to_be_focused()
        page.keyboard.type("t")  # The wrong token is selected, so this replaces it.
        keep_picture(page, "token")
        press(page, "Use this token")
        expect(page.get_by_role("status")).to_have_text(SAMPLE_DIGITS)


def test_after_back_the_prompt_fits_the_grammar(home, server):
    home.get_by_label("Grammar").select_option(label="Yes or no")
    home.goto(f"http://{server.http_address}/healthz")
    home.go_back()
    example = home.locator("#grammar option:checked").get_attribute("data-example")
    expect(home.locator("#verdict")).to_contain_text(example)


def test_a_file_gives_each_of_its_numbers_or_says_that_it_has_none(home, speak, tmp_path):
    numbers = np.concatenate([speak("95", after=1.6), speak("26")])
    soundfile.write(path := tmp_path / "two.wav", numbers, 8000)
    home.locator("#file").set_input_files(path)
    expect(home.locator("#results samp")).to_have_text(["26", "95"])
    soundfile.write(path, speak(""), 8000)
    home.locator("#file").set_input_files(path)
    expect(home.locator("#verdict")).to_have_text("No speech was heard.")


def test_equal_refusals_are_counted(driver, server, say16):
    driver.open(server.http_address, "/")
    driver.page.get_by_label("Grammar").select_option(label="A PIN of four")
    driver.press_listen()
    driver.say(say16("40719", "40719"))
    expect(driver.page.locator("#verdict")).to_contain_text("four digits. (2 times)")
    expect(driver.page.locator("#results li")).to_have_count(1)


def test_an_interrupted_number_is_not_shown_as_a_match(driver, server, say16):
    driver.open(server.http_address, "/")
    driver.press_listen()
    driver.say(say16("212")[:-28_000])
    driver.page.evaluate("interrupt('context')")
    expect(driver.page.locator("#verdict")).to_contain_text("may have been missed")
    expect(driver.page.locator("#state")).to_contain_text("paused the microphone")
    expect(driver.page.get_by_role("status")).to_be_empty()


def test_an_id_and_a_command_through_a_real_server(driver, server, flite):
    page = driver.page
    driver.open(server.http_address, "/")
    page.get_by_label("Grammar").select_option("own")
    page.get_by_role("textbox", name="Your own").fill("pattern:[A-Z][0-9]{3}")
    page.get_by_label("Commands").fill("repeat, cancel")
    page.get_by_label("Commands").blur()
    driver.press_listen()
    for text, shown in ("bravo four seven two", "B472"), ("four seven, cancel", "cancel"):
        driver.say(soxr.resample(flite(text, after=3), 8000, 16000))
        expect(page.get_by_role("status")).to_have_text(shown)


def test_letters_commands_and_talk_after_a_number(driver, server, say16):
    page, digits = driver.page, driver.page.get_by_role("status")
    answers = [
        pb.Result(status="MATCH", digits="B472", confidence=0.9),
        pb.Result(status="NO_MATCH", reason="NO_NUMBER"),
        pb.Result(status="COMMAND", command="<b>go back", confidence=0.8),
        pb.Result(status="NO_MATCH", reason="REASON_CUT_OFF", second_pass_dropped=True),
    ]
    with stand_in(answers, server.http_address) as (address, settings):
        driver.open(address, "/")
        page.get_by_label("Grammar").select_option("own")
        page.get_by_role("textbox", name="Your own").fill("pattern:[A-Z][0-9]{3}")
        page.get_by_label("Commands").fill("répète, <b>go back,")
        page.get_by_label("Commands").blur()
        driver.press_listen()
        driver.say(say16("1", "", "", "2", "", ""))
        expect(page.locator("#results li")).to_have_count(2)
        expect(digits).to_have_text("B472")
        driver.say(say16("3", "", ""))
        expect(digits).to_have_text("<b>go back")
        expect(page.locator("#verdict")).to_contain_text("A command")
        driver.say(say16("4", "", ""))
        expect(page.locator("#verdict")).to_contain_text("may have been missed")
        expect(page.locator("#advice")).to_contain_text("busy")
        expect(page.locator("#results samp")).to_have_text(["<b>go back", "B472"])
    assert settings[-1].grammar == "pattern:[A-Z][0-9]{3}"
    assert settings[-1].commands == ["répète", "<b>go back"]
