"""The ceiling for capacity.py: a grpc.aio server that reads the messages and recognises nothing.

It has the real server's listeners, gRPC options and process settings, and answers each utterance
with an empty result so that the load test can time it.
"""

import asyncio
import json
import sys

import grpc

from digitwire_server.service.processes.grpc_server import GRPC_OPTIONS
from digitwire_server.service.processes.startup import LISTENERS
from digitwire_server.service.processes.worker import tune_process
from digitwire_shared.codecs import default_codec
from digitwire_shared.event_loop import new_event_loop
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1 import recognizer_pb2_grpc as rpc

EMPTY = pb.RecognizeResponse(result=pb.Result(status=pb.Result.NO_INPUT))


class Reader(rpc.RecognizerServicer):
    async def Recognize(self, requests, context):
        messages = 0
        while (request := await context.read()) is not grpc.aio.EOF:
            messages += request.HasField("frames")
            if request.frames.wants_receipt:
                await context.write(pb.RecognizeResponse(receipt=pb.Receipt(messages=messages)))
            if request.frames.end_of_utterance:
                await context.write(EMPTY)

    async def GetCodec(self, request, context):
        codec = default_codec()
        return pb.GetCodecResponse(codec_hash=codec.hash, codec_file=codec.to_bytes())


async def serve():
    port, listeners = 0, []
    for _ in range(LISTENERS):
        listeners.append(server := grpc.aio.server(options=list(GRPC_OPTIONS.items())))
        rpc.add_RecognizerServicer_to_server(Reader(), server)
        port = server.add_insecure_port(f"127.0.0.1:{port}")
        await server.start()
    print(json.dumps({"event": "listening", "address": f"127.0.0.1:{port}"}), file=sys.stderr)
    await server.wait_for_termination()


if __name__ == "__main__":
    tune_process()
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(serve())
