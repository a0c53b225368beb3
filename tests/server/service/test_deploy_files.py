"""The Compose, Kubernetes and image files, without a container engine."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from digitwire_server.commands.serve import serve

ROOT = Path(__file__).parents[3]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("tool", "options", "pattern"),
    [
        ("kubernetes-validate", ["--strict"], "deploy/kubernetes/*.yaml"),
        ("check-jsonschema", ["--builtin-schema=vendor.compose-spec"], "docker-compose.yml"),
    ],
)
def test_the_files_fit_their_schemas(tool, options, pattern):
    program, files = Path(sys.executable).with_name(tool), sorted(ROOT.glob(pattern))
    if not program.exists():
        pytest.skip(f"{tool} is not installed")
    assert files
    subprocess.run([program, *options, *files], check=True)


@pytest.mark.parametrize(("given", "sent"), [("A B", "A"), (" *\tB\nC", "*"), ("", "")])
def test_composes_load_test_sends_the_first_of_the_servers_tokens(given, sent, tmp_path):
    service = SERVICES["loadtest"]
    (program := tmp_path / "digitwire").write_text('#!/bin/sh\necho "$DIGITWIRE_TOKEN|$1|$#"')
    program.chmod(0o755)
    command = [word.replace("$$", "$") for word in service["entrypoint"]] + service["command"]
    env = {"PATH": f"{tmp_path}:{os.defpath}", "DIGITWIRE_TOKEN": given}
    output = subprocess.check_output(command, env=env, text=True)
    assert output == f"{sent}|loadtest|{len(service['command'])}\n"


@pytest.mark.parametrize("variable", ["", "PUBLISH", "PUBLISH_HTTP"])
def test_compose_allows_anonymous_callers_only_if_no_port_is_published(variable, monkeypatch):
    monkeypatch.setenv("DIGITWIRE_ALLOW_ANONYMOUS", "1" if variable else "0")
    # A shell expands ${NAME:+text} and ${NAME:-text} as Compose does.
    script = f"echo {SERVICES['server']['command']}"
    env = {variable: "0.0.0.0:1"} if variable else {}
    _, *arguments = subprocess.check_output(script, shell=True, env=env, text=True).split()
    assert serve.make_context("serve", arguments).params["allow_anonymous"] == (not variable)


def test_no_other_variable_opens_a_port_of_compose():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 4
    assert all(re.match(r"(\$\{PUBLISH(_HTTP)?:-)?127\.0\.0\.1:", port) for port in ports)


def test_compose_passes_every_setting_but_those_that_it_fixes():
    fixed = "HOST", "PORT", "HTTP_PORT", "HEALTH_PORT", "METRICS_PORT", "ALLOW_ANONYMOUS"
    settings = {option.envvar for option in serve.params} - {f"DIGITWIRE_{name}" for name in fixed}
    assert set(SERVICES["server"]["environment"]) == settings


def test_the_images_tag_keeps_up_with_the_version():
    image = SERVICES["server"]["image"]
    assert f"image: {image}\n" in (ROOT / "deploy/kubernetes/deployment.yaml").read_text()
    assert Version(image.removeprefix("digitwire:")) >= Version(PROJECT["version"])


def test_the_image_pins_every_dependency_within_its_bounds():
    lines = (ROOT / "deploy/constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["server"]:
        needed = Requirement(text)
        if not needed.marker or needed.marker.evaluate({"sys_platform": "linux"}):
            pin = pins.get(canonicalize_name(needed.name))
            assert pin and pin in needed.specifier, f"{text}: run `make pins`"
