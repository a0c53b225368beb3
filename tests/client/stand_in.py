"""A server with scripted results, for clients' tests of what no shipped model says on demand."""

import threading
from contextlib import contextmanager, suppress

from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Response
from websockets.sync.server import serve

from digitwire_shared.v1 import recognizer_pb2 as pb
from service.http_client import fetch


@contextmanager
def stand_in(results, real_server=None):
    """Each call with frames gets the next result at its end, and `real_server` answers the other
    routes. Yields the address, and a list that gathers the calls' settings."""
    results, settings = iter(results), []

    def other_routes(connection, request):
        if request.path == "/v1/stream":
            return None
        reply = fetch(real_server, request.path)
        headers = Headers({"Content-Type": reply.headers["Content-Type"], "Connection": "close"})
        return Response(reply.status, reply.reason, headers, reply.body)

    def answer(socket):
        end = 0
        with suppress(ConnectionClosed):
            for message in socket:
                request, responses = pb.RecognizeRequest.FromString(message), []
                if request.HasField("settings"):
                    settings.append(request.settings)
                    end = 0
                elif (frames := request.frames).count:
                    end = frames.first_frame + (frames.count - 1) * frames.step + 1
                elif not message:
                    if end:
                        responses.append(pb.RecognizeResponse(result=next(results)))
                        responses[0].result.end_frame = end
                    responses.append(pb.RecognizeResponse(end=pb.End()))
                for response in responses:
                    socket.send(response.SerializeToString())

    options = {"process_request": other_routes, "select_subprotocol": _first_offered}
    with serve(answer, "127.0.0.1", 0, **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.socket.getsockname()[1]}", settings


def _first_offered(connection, subprotocols):
    return next(iter(subprotocols), None)
