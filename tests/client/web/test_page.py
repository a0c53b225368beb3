"""The page as a visitor uses it. SCREENSHOTS=FOLDER keeps pictures of it."""

import os
from pathlib import Path

import pytest
import soundfile
from playwright.sync_api import expect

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
    page.set_viewport_size({"width": 1000, "height": 620})
    page.goto(f"http://{server.http_address}")
    page.get_by_label("Frames sent").select_option("3")
    press(page, "Listen")
    page.wait_for_function("() => document.getElementById('level').value > -50")
    expect(page.locator("#verdict")).to_contain_text("% confident")
    expect(page.get_by_role("status")).to_have_text("4071")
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
    home.set_viewport_size({"width": 360, "height": 700})
    keep_picture(home, "phone")
    press(home, "Play the sample")
    expect(home.locator("#verdict")).to_contain_text("% confident")
    expect(home.get_by_role("status")).to_have_text(SAMPLE_DIGITS)
    expect(home.get_by_role("button", name="Listen")).to_be_visible()
    home.emulate_media(color_scheme="dark")
    home.get_by_label("Grammar").select_option(label="A PIN of four")
    press(home, "Play the sample")
    expect(home.locator("#verdict")).to_have_text("That is too long for this grammar.")
    expect(home.locator("#advice")).to_contain_text(f"It sounded like {SAMPLE_DIGITS}.")
    expect(home.get_by_role("status")).to_be_empty()
    keep_picture(home, "phone-refused")
    assert home.evaluate("document.documentElement.scrollWidth") == 360


def test_every_grammar_that_is_offered_exists(home, server):
    grammars = home.locator("#grammar option").evaluate_all("all => all.map((one) => one.value)")
    assert "boolean" in grammars
    for grammar in grammars:
        reply = fetch(server.http_address, recognize_path(grammar=grammar), b"")
        assert reply.status == 200 or "needs a model that knows" in reply.json["message"]


def test_a_grammar_that_the_model_lacks_is_explained(page):
    with serving("websocket", models=("tdnn",)) as stub:
        page.goto(f"http://{stub.http_address}")
        page.get_by_label("Grammar").select_option(label="Yes or no")
        expect(page.locator("#verdict")).to_contain_text("say “yes")
        press(page, "Listen")
        expect(page.get_by_role("alert")).to_contain_text('a model that knows "yes"')


def test_every_reason_and_warning_of_the_protocol_has_words_of_its_own(home):
    refusal = {"status": "no-match", "confidence": 0.5, "heard": "", "reason": "", "warnings": []}
    results = [refusal | {"reason": reason} for reason in ("", *WIRE_REASONS)]
    results += [refusal | {"warnings": [warning]} for warning in WIRE_WARNINGS]
    texts = home.evaluate(DESCRIBE, [results, ""])
    assert len(set(texts)) == len(results) and all(text.endswith(".") for text in texts)
    talk = refusal | {"reason": "no-number"}
    assert home.evaluate(DESCRIBE, [[talk], "boolean"]) == ["That was no plain yes or no."]


def test_a_file_that_is_dropped_or_chosen(home, speak, tmp_path):
    soundfile.write(path := tmp_path / "pin.flac", speak("958"), 8000)
    home.evaluate(DROP, list(b"no audio"))
    expect(home.get_by_role("alert")).to_contain_text("cannot read that file")
    home.evaluate(DROP, list(path.read_bytes()))
    expect(home.get_by_role("status")).to_have_text("958")
    expect(home.get_by_role("alert")).to_be_empty()
    soundfile.write(path, speak("26"), 8000)
    home.locator("#file").set_input_files(path)
    expect(home.get_by_role("status")).to_have_text("26")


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
        page.get_by_label("Token").fill("t")
        keep_picture(page, "token")
        press(page, "Use this token")
        expect(page.get_by_role("status")).to_have_text(SAMPLE_DIGITS)
