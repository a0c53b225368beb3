"""Raw gRPC calls and real servers, independent of the client package."""

import json
import queue
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import grpc
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from digitwire_server.model import load_model, shipped_names
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.embedded import server_thread
from digitwire_shared.bitstream import pack
from digitwire_shared.frontend import compute_features
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from service.balancer import free_port
from service.websocket_stub import WebSocketStub

DIGITWIRE = str(Path(sys.executable).with_name("digitwire"))
MODEL = shipped_names()[0]
ONE_MODEL = f"--model={MODEL}"  # starts sooner than all of them
CODEC = load_model(MODEL).codec
PATIENCE = 120  # seconds; a cold machine compiles the kernels first
both_transports = pytest.mark.parametrize("transport", ["grpc", "websocket"])


def settings(**fields):
    fields = {"codec_hash": CODEC.hash, "min_confidence": 0} | fields
    return pb.RecognizeRequest(settings=pb.Settings(**fields))


def frames(**fields):
    return pb.RecognizeRequest(frames=pb.Frames(**fields))


def filler(first_frame, count, step=2, **fields):
    payload = bytes((count * CODEC.bits_per_frame + 7) // 8)
    return frames(first_frame=first_frame, step=step, count=count, payload=payload, **fields)


def encode(samples, step=2, size=12, codec=CODEC):
    codes = codec.quantizer()(compute_features(samples, codec.filterbank, step), step)
    parts = [(start, codes[start : start + size]) for start in range(0, len(codes), size)]
    return [
        frames(
            first_frame=start * step,
            step=step,
            count=len(part),
            payload=pack(part, codec.field_bits),
        )
        for start, part in parts
    ]


def results_of(responses):
    return [response.result for response in responses if response.HasField("result")]


def recognize(stub, requests, **options):
    """The digits of each final result."""
    responses = stub.Recognize(iter(requests), timeout=PATIENCE, **options)
    return [result.digits for result in results_of(responses)]


def failure(action):
    """(code, message) of the call that `action` makes, which must fail."""
    try:
        action()
    except grpc.RpcError as error:
        return error.code(), error.details()
    raise AssertionError("the call succeeded")


class OpenCall:
    """A call that stays open until `finish`."""

    def __init__(self, stub, *requests, **options):
        self._requests = queue.SimpleQueue()
        self.send(*requests)
        self.responses = stub.Recognize(iter(self._requests.get, None), timeout=PATIENCE, **options)

    def send(self, *requests):
        for request in requests:
            self._requests.put(request)

    def wait_until_admitted(self):
        """Ends an empty utterance, whose result proves it."""
        self.send(frames(end_of_utterance=True))
        while not next(self.responses).HasField("result"):
            pass
        return self

    def finish(self):
        self._requests.put(None)
        return [result.digits for result in results_of(self.responses)]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


@contextmanager
def connect(address, credentials=None):
    options = [("grpc.use_local_subchannel_pool", 1)]
    if credentials:
        channel = grpc.secure_channel(address, credentials, options)
    else:
        channel = grpc.insecure_channel(address, options)
    with channel:
        stub = RecognizerStub(channel)
        stub.channel, stub.address = channel, address
        yield stub


@contextmanager
def serving(transport="grpc", **config):
    """A stub for a server in this process. With "websocket", the server has both ports."""
    catalog = Catalog(config.get("models", []))
    catalog.warm("")
    http_port = free_port() if transport == "websocket" else None
    config = Config(port=0, http_port=http_port, drain_seconds=0, **config)
    with (
        server_thread(config, catalog) as address,
        closing(WebSocketStub(f"127.0.0.1:{http_port}")) if http_port else connect(address) as stub,
    ):
        stub.address = address
        yield stub


def url_of(stub, scheme="ws"):
    """What `loadtest --server` takes for the stub's transport."""
    return f"{scheme}://{stub.http_address}" if isinstance(stub, WebSocketStub) else stub.address


class ServerProcess:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def log(self):
        return Path(self._log).read_text()

    def events(self, name):
        lines = self.log.split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"event": "{name}"' in line]

    def address(self, kind="address"):
        eventually(lambda: self.events("listening") or self.process.poll() is not None)
        assert self.events("listening"), self.log
        return self.events("listening")[0][kind]

    def metric(self, name, **labels):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.address('metrics_address')}/metrics") as reply:
            families = text_string_to_metric_families(reply.read().decode())
        samples = [sample for family in families for sample in family.samples]
        (value,) = (s.value for s in samples if s.name == name and s.labels == labels)
        return value

    def terminate(self):
        self.process.send_signal(signal.SIGTERM)


@contextmanager
def serve_process(*arguments, env=None, program=(DIGITWIRE,)):
    with tempfile.NamedTemporaryFile("w") as log:
        command = [*program, "serve", "--port=0", *map(str, arguments)]
        process = subprocess.Popen(command, stderr=log, env=env)
        try:
            yield ServerProcess(process, log.name)
        finally:
            if process.poll() is None:
                for member in [
                    psutil.Process(process.pid),
                    *psutil.Process(process.pid).children(),
                ]:
                    member.kill()
            process.wait()
