"""The client in other people's sites, with the real audio thread."""

import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from client.web.driving import manual_example, shop
from service.balancer import free_port
from service.harness import eventually, serving


@pytest.fixture
def form(open_server):
    return manual_example("html").replace("https://digits.example", f"http://{open_server}")


def test_the_manuals_form_takes_a_second_click_and_shows_a_refusal(page, form):
    with shop({"/": form, "/three": form.replace("length=4", "length=3")}) as origin:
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


@pytest.mark.parametrize("remedy", ["", "http://{server}", "'strict-dynamic'"])
def test_a_policy_of_nonces_gets_an_error_whose_remedies_work(browser, form, open_server, remedy):
    policy = f"script-src 'nonce-abc' {remedy.format(server=open_server)}"
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    files = {"/": head + form.replace("<script", '<script nonce="abc"')}
    with shop(files) as origin, browser.new_page() as page:
        page.goto(f"http://{origin}")
        page.get_by_role("button").click()
        if remedy:
            expect(page.locator("#pin")).to_have_value("4071")
        else:
            expect(page.locator("#note")).to_contain_text("script-src must allow")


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


def test_behind_nginx_as_the_manual_has_it_and_without_its_flag(page, server, tmp_path):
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
        page.get_by_role("button", name="Listen").click()
        expect(page.locator("#results samp")).to_have_text(["4071"])
