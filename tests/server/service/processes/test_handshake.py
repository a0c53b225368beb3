import shutil
import subprocess

import pytest

from digitwire_server.service.processes.handshake import check_handshake
from service.harness import DIGITWIRE, PATIENCE

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
CURVE = "ec -pkeyopt ec_paramgen_curve:"


def make_certificate(folder, kind):
    certificate, key = folder / "cert.pem", folder / "key.pem"
    command = f"openssl req -x509 -nodes -subj /CN=a.example -newkey {kind}".split()
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


@pytest.mark.parametrize("kind", ["rsa:2048", f"{CURVE}P-256", f"{CURVE}P-384"])
def test_the_usual_keys_pass_whatever_the_certificates_name(tmp_path, kind, capfd):
    check_handshake(*make_certificate(tmp_path, kind))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["ed25519", f"{CURVE}P-521", "ed448"])
def test_a_key_that_no_client_could_use_stops_the_server_with_one_line(tmp_path, kind):
    certificate, key = make_certificate(tmp_path, kind)
    command = [DIGITWIRE, "serve", "--port=0", "--tls-cert", certificate, "--tls-key", key]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    (line,) = run.stderr.splitlines()
    assert run.returncode == 1 and str(certificate) in line and "P-256" in line
