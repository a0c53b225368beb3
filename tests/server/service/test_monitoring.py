"""The shipped alert rules and dashboard, against a real Prometheus."""

import json
import math
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from service.balancer import free_port
from service.harness import (
    ONE_MODEL,
    OpenCall,
    connect,
    eventually,
    failure,
    recognize,
    serve_process,
    settings,
)
from service.http_client import fetch

DEPLOY = Path(__file__).parents[3] / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
pytestmark = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")

# In promtool's notation, "0+60x60" starts at 0 and grows by 60 in each of 60 minutes.
HEALTHY = {
    'up{job="digitwire"}': "1x60",
    "digitwire_workers": "1x60",
    "digitwire_reload_failed": "0x60",
    "digitwire_worker_restarts_total": "2x60",
    'digitwire_calls_total{code="OK"}': "0+1000x60",
    'digitwire_call_failures_total{cause="overloaded"}': "0+1x60",
    'digitwire_call_failures_total{cause="wrong-token"}': "0+10x60",
    'digitwire_call_failures_total{cause="token-limit"}': "5x60",
    'digitwire_call_failures_total{cause="internal"}': "1x60",
    'digitwire_results_total{status="match"}': "0+900x60",
    'digitwire_results_total{status="no-match"}': "0+100x60",
    "digitwire_second_passes_total": "0+1000x60",
    "digitwire_second_passes_dropped_total": "0+10x60",
    'digitwire_final_latency_seconds_bucket{le="1.0"}': "0+990x60",
    'digitwire_final_latency_seconds_bucket{le="2.5"}': "0+1000x60",
    'digitwire_final_latency_seconds_bucket{le="+Inf"}': "0+1000x60",
}
TROUBLE = {
    "Down": {"digitwire_workers": "1x10"},
    "ServerUnreachable": {'up{job="digitwire"}': "0x60"},
    "Full": {'digitwire_call_failures_total{cause="overloaded"}': "0+50x60"},
    "SecondPassDropped": {"digitwire_second_passes_dropped_total": "0+200x60"},
    "SlowResults": {'digitwire_final_latency_seconds_bucket{le="1.0"}': "0+900x60"},
    "TokenAtLimit": {'digitwire_call_failures_total{cause="token-limit"}': "0+1x60"},
    "CallersRejected": {'digitwire_call_failures_total{cause="wrong-token"}': "0+200x60"},
    "ManyRefusals": {'digitwire_results_total{status="no-match"}': "0+600x60"},
    "InternalErrors": {'digitwire_call_failures_total{cause="internal"}': "1x55 2x5"},
    "WorkerReplaced": {"digitwire_worker_restarts_total": "2x55 3x5"},
    "ReloadFailed": {"digitwire_reload_failed": "1x60"},
}


def test_each_alert_fires_for_its_own_trouble_and_for_no_other(tmp_path):
    def case(changes, alerts):
        series = [{"series": name, "values": text} for name, text in (HEALTHY | changes).items()]
        check = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "60m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
        }
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check]}

    assert {rule["alert"] for rule in RULES} == {f"Digitwire{name}" for name in TROUBLE}
    cases = [case({}, []), *(case(TROUBLE[name], [f"Digitwire{name}"]) for name in TROUBLE)]
    tests = {"rule_files": [str(DEPLOY / "alerts.yml")], "tests": cases}
    (path := tmp_path / "tests.yml").write_text(yaml.safe_dump(tests))
    subprocess.run(["promtool", "check", "config", DEPLOY / "prometheus.yml"], check=True)
    subprocess.run(["promtool", "test", "rules", path], check=True)


@contextmanager
def prometheus(target, folder):
    """Yields a function that gives the values of a query. The target replaces Compose's DNS."""

    def values_of(query):
        with suppress(ConnectionError):
            reply = fetch(address, f"/api/v1/query?{urlencode({'query': query})}")
            if reply.status != 503:  # It is still starting.
                assert reply.status == 200, reply.body
                return [float(series["value"][1]) for series in reply.json["data"]["result"]]
        return []

    config = yaml.safe_load((DEPLOY / "prometheus.yml").read_text())
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"], config["rule_files"]
    job |= {"static_configs": [{"targets": [target]}], "scrape_interval": "500ms"}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder) as process:
        try:
            yield values_of
        finally:
            process.kill()


def test_every_query_finds_its_data_in_a_server_that_serves_and_refuses(pin, tmp_path):
    token = {"metadata": [("authorization", "Bearer t")]}
    arguments = ONE_MODEL, "--metrics-port=0", "--token=t", "--max-sessions=4"
    with (
        serve_process(*arguments) as server,
        connect(server.address()) as stub,
        prometheus(server.address("metrics_address"), tmp_path) as values_of,
    ):
        eventually(lambda: values_of("digitwire_workers"))
        calls = [OpenCall(stub, settings(), **token).wait_until_admitted() for _ in range(4)]
        failure(lambda: recognize(stub, pin, **token))
        for call in calls:
            call.send(*pin[1:])
        assert [call.finish() for call in calls] == [["4071"]] * 4
        eventually(lambda: values_of('digitwire_calls_total{code="OK"} == 4'))

        for query in (target["expr"] for panel in PANELS for target in panel["targets"]):
            values = values_of(query.replace("$__rate_interval", "5m"))
            assert values and all(map(math.isfinite, values)), query
        holding = [rule["alert"] for rule in RULES if values_of(rule["expr"])]
        assert "DigitwireFull" in holding and "DigitwireDown" not in holding
        for rule in RULES:
            for name, matcher in re.findall(r"\b(digitwire_\w+|up)\b(\{.*?\})?", rule["expr"]):
                choices = matcher.count("|") + 1
                assert len(values_of(name + matcher)) >= choices, rule["alert"]
