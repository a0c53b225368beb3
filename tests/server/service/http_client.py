"""Plain HTTP requests, through no proxy."""

import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

from service.harness import CODEC, PATIENCE, encode


def fetch(address, path, body=None, method=None, **headers):
    """The response, with its `body`, and its `json` if it is that."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    with closing(HTTPConnection(address, timeout=PATIENCE)) as connection:
        connection.request(method or ("GET" if body is None else "POST"), path, body, headers)
        response = connection.getresponse()
        response.body = response.read()
    if (
        "json" in response.headers.get("Content-Type", "")
        and "Content-Encoding" not in response.headers
    ):
        response.json = json.loads(response.body or "null")
    return response


def recognize_path(**parameters):
    parameters = {"codec_hash": CODEC.hash, "step": 2, "min_confidence": 0} | parameters
    return f"/v1/recognize?{urlencode({k: v for k, v in parameters.items() if v is not None})}"


def payload_of(samples, step=2):
    (request,) = encode(samples, step, size=10**6)
    return request.frames.payload


def raw_connection(address, text=""):
    host, _, port = address.rpartition(":")
    connection = socket.create_connection((host, int(port)), PATIENCE)
    connection.sendall(text.encode())
    return connection


def rest_of(connection):
    """All that comes until the server closes."""
    with connection, connection.makefile("rb") as stream:
        return stream.read()
