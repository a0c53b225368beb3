"""The client in other people's sites."""

import shutil
import subprocess
import tomllib
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from client.web.driving import ROOT, manual_example, shop
from digitwire_server.service.web.page import page_documents
from service.balancer import free_port
from service.harness import eventually, serving


@pytest.fixture
def form(open_server):
    return manual_example("html").replace("https://digits.example", f"http://{open_server}")


def with_nonce(form, sources=""):
    policy = f"script-src 'nonce-abc' {sources}"
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    return head + form.replace("<script", '<script nonce="abc"')


def test_the_manuals_form_under_each_of_its_policies(page, form, open_server):
    files = {
        "/": with_nonce(form, f"http://{open_server}"),
        "/three": with_nonce(form.replace("length=4", "length=3"), "'strict-dynamic'"),
    }
    with shop(files) as origin:
        page.goto(f"http://{origin}")
        page.get_by_role("button").dblclick()
        expect(page.locator("#note")).to_have_text("Listening…")
        expect(page.locator("#pin")).to_have_value("4071")
        expect(page.locator("#note")).to_be_empty()
        page.goto(f"http://{origin}/three")
        page.get_by_role("button").click()
        expect(page.locator("#note")).to_have_text("Try again (too-long)")


def test_bundled_with_vite_under_a_strict_policy(page, bundle):
    policy = """<meta http-equiv="Content-Security-Policy" content="script-src 'self'">"""
    with shop(bundle | {"/": policy + bundle["/index.html"]}) as origin:
        page.goto(f"http://{origin}")
        page.get_by_role("button").click()
        expect(page.locator("#pin")).to_have_value("4071")


def test_a_policy_of_nonces_alone_gets_an_error_with_its_remedy(browser, form):
    with shop({"/": with_nonce(form)}) as origin, browser.new_page() as page:
        page.goto(f"http://{origin}")
        page.get_by_role("button").click()
        expect(page.locator("#note")).to_contain_text("script-src must allow")


def test_the_wheel_takes_every_file_of_the_page():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    included = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    for name in {url.split("/")[1] for url in page_documents()} - {"", "sample.wav"}:
        assert included[f"client/web/{name}"] == f"digitwire_server/service/web/static/{name}"


@contextmanager
def nginx(folder, port, location):
    if not (program := shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")):
        pytest.skip("nginx is not installed")
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid pid; events {}"
        f"http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            eventually((folder / "pid").exists)
            yield
        finally:
            process.terminate()


def test_behind_nginx_as_the_manual_has_it_and_without_its_flag(driver, server, say16, tmp_path):
    page = driver.page
    origin = f"http://127.0.0.1:{(port := free_port())}"
    location = manual_example("nginx")
    with nginx(tmp_path, port, location.replace("127.0.0.1:8080", server.http_address)):
        page.goto(origin)
        page.get_by_role("button", name="Listen").click()
        expect(page.get_by_role("alert")).to_contain_text("--allow-origin")
    with (
        serving("websocket", allowed_origins=(origin,)) as stub,
        nginx(tmp_path, port, location.replace("127.0.0.1:8080", stub.http_address)),
    ):
        driver.press_listen()
        driver.say(say16("4071"))
        expect(page.locator("#results samp")).to_have_text(["4071"])
