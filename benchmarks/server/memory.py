"""The server's memory: for each session, over a soak, and over an hour-long continuous stream.

python -m benchmarks.server.memory --manifest dev-strings.jsonl [session] [hour] [soak]

A session is measured with each model, and the rest with the first.
"""

import argparse
from pathlib import Path

from benchmarks.harness.calls import METHOD, whole_file
from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.server_process import SERVE, running
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_load, run_loop
from digitwire_client.transport.connecting.route import open_channel
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

SESSIONS = 300
COMMAND = [*SERVE, "--no-overload-control", "--idle-seconds=600"]


async def session(server, plan, script):
    """Each on its own connection, with one utterance answered and the next all but ended."""
    own_connection = [("grpc.use_local_subchannel_pool", 1)]
    await run_load(Plan(server.address, 20, 1, 1), script)
    before, held = server.megabytes(), []
    for number in range(SESSIONS):
        frames = whole_file(script.speeches[number % len(script.speeches)])
        channel = open_channel(server.address, plan.security, own_connection)
        call = channel.stream_stream(METHOD)()
        held.append((channel, call))
        await call.write(script.settings)
        for frames.end_of_utterance in (True, False):
            await call.write(pb.RecognizeRequest(frames=frames).SerializeToString())
            frames.first_frame += frames.count * frames.step
        while not pb.RecognizeResponse.FromString(await call.read()).HasField("result"):
            pass
    print(
        f"{1000 * (server.megabytes() - before) / SESSIONS:.0f} kB a session, over {before:.0f} MB"
    )
    for channel, _ in held:
        await channel.close()


async def hour(server, plan, script):
    settings = pb.RecognizeRequest.FromString(script.settings)
    settings.settings.continuous, settings.settings.endpoint_silence_ms = True, 300
    files = [whole_file(speech) for speech in script.speeches]

    def requests():
        yield settings.SerializeToString()
        now = 0
        while now < 3600 * FRAME_RATE:
            for frames in files:
                frames.first_frame, now = now, now + frames.count * frames.step
                yield pb.RecognizeRequest(frames=frames).SerializeToString()

    megabytes, results = {}, 0
    async with open_channel(server.address, plan.security) as channel:
        async for reply in channel.stream_stream(METHOD)(requests()):
            if end := pb.RecognizeResponse.FromString(reply).result.end_frame:
                results += 1
                if (minute := end // (600 * FRAME_RATE) * 10) not in megabytes:
                    megabytes[minute] = round(server.megabytes(), 1)
    print(f"one continuous stream, {results} results; MB by minute of audio: {megabytes}")


async def soak(server, plan, script):
    def note(moment):
        if moment.second % 60 == 0:
            print(f"minute {moment.second // 60}: {server.megabytes():.1f} MB", flush=True)

    tally = await run_load(plan, script, note)
    print(
        f"{plan.clients} clients: {len(tally.latencies)} results, {tally.disconnects} cancelled, "
        f"errors {dict(tally.errors)}"
    )


async def main(parts, models, manifest, clients=60):
    with running(COMMAND) as server:
        print(f"all shipped models loaded: {server.megabytes():.0f} MB")
    with running([*COMMAND, "--model", models[0]]) as server:
        print(f"{models[0]} alone: {server.megabytes():.0f} MB")
    for part, model in (
        *((session, model) for model in models),
        (hour, models[0]),
        (soak, models[0]),
    ):
        if part.__name__ in parts:
            print(f"{model}: ", end="")
            with running([*COMMAND, "--model", model]) as server:
                plan = Plan(server.address, clients, 600, 5, disconnect_rate=0.1)
                await part(server, plan, await prepare(plan, manifest))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["session", "hour", "soak"])
    parser.add_argument("--manifest", type=Path, help="default: the bundled sample")
    add_model_option(parser)
    parser.add_argument("--clients", type=int, default=60, help="in the soak")
    arguments = parser.parse_args()
    models = chosen_models(arguments)
    run_loop(main(arguments.parts, models, arguments.manifest, arguments.clients))
