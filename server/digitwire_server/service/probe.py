"""The container's health check: `python -m digitwire_server.service.probe PORT`.

It imports nothing of the recogniser, so that it is quick.
"""

import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc


def is_serving(port: int) -> bool:
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.insecure_channel(f"127.0.0.1:{port}", options) as channel:
        try:
            reply = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(), timeout=3
            )
        except grpc.RpcError:
            return False
    return reply.status == health_pb2.HealthCheckResponse.SERVING


if __name__ == "__main__":
    sys.exit(not is_serving(int(sys.argv[1])))
