"""Whether a gRPC client can shake hands with a server that has this certificate.

gRPC's BoringSSL takes fewer kinds of key than the OpenSSL that makes them. The trial runs in a
process of its own, because gRPC prints every failed handshake, and because a worker must tune its
process before gRPC starts any thread.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc

from digitwire_shared.errors import InputError

_UNUSABLE = 3  # an exit status that Python itself does not give
_SECONDS = 10


def check_handshake(chain: bytes, key: bytes, name: str) -> None:
    command = [sys.executable, "-P", __file__]
    trial = subprocess.run(command, input=chain + b"\0" + key, capture_output=True)
    if trial.returncode == _UNUSABLE:
        raise InputError(
            f"gRPC clients cannot complete a TLS handshake with {name}: "
            "its key must be RSA, or ECDSA on P-256 or P-384"
        )


def _agrees_on_a_signature(chain: bytes, key: bytes) -> bool:
    server = grpc.server(ThreadPoolExecutor(1))
    try:
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(key, chain)]))
    except RuntimeError:
        return False
    server.start()
    trust, options = grpc.ssl_channel_credentials(chain), [("grpc.enable_http_proxy", 0)]
    try:
        with grpc.secure_channel(f"127.0.0.1:{port}", trust, options) as channel:
            channel.unary_unary("/digitwire/Handshake")(b"", timeout=_SECONDS)
    except grpc.RpcError as error:
        # This client knows neither the authority nor the server's name. If it gets as far as
        # objecting to them, the two sides have agreed.
        objects = any(word in error.details().lower() for word in ("verif", "peer name"))
        return objects or error.code() is not grpc.StatusCode.UNAVAILABLE
    finally:
        server.stop(None)
    return True


if __name__ == "__main__":
    files = sys.stdin.buffer.read().split(b"\0", 1)
    sys.exit(0 if _agrees_on_a_signature(*files) else _UNUSABLE)
