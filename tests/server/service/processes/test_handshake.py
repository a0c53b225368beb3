import shutil
import subprocess

import pytest

from digitwire_server.service.processes.handshake import check_handshake
from digitwire_shared.errors import InputError
from service.harness import DIGITWIRE, PATIENCE

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
CURVE = "ec -pkeyopt ec_paramgen_curve:"


def make_certificate(folder, kind):
    certificate, key = folder / "cert.pem", folder / "key.pem"
    command = f"openssl req -x509 -nodes -subj /CN=a.example -newkey {kind}".split()
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


def check(certificate, key):
    check_handshake(certificate.read_bytes(), key.read_bytes(), certificate.name)


@pytest.mark.parametrize("kind", ["rsa:2048", f"{CURVE}P-256", f"{CURVE}P-384"])
def test_the_usual_keys_pass_whatever_the_certificates_name(tmp_path, kind, capfd):
    check(*make_certificate(tmp_path, kind))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", [f"{CURVE}P-521", "ed448"])
def test_a_key_that_no_client_could_use_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match="P-256"):
        check(*make_certificate(tmp_path, kind))


def test_such_a_key_stops_the_server_with_one_line(tmp_path):
    certificate, key = make_certificate(tmp_path, "ed25519")
    command = [DIGITWIRE, "serve", "--port=0", "--tls-cert", certificate, "--tls-key", key]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    (line,) = run.stderr.splitlines()
    assert run.returncode == 1 and str(certificate) in line and "P-256" in line
