"""The server's memory with no calls, and for each open call."""

import argparse
from pathlib import Path

from benchmarks.harness.calls import METHOD, whole_file
from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.server_process import SERVE, running
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_load, run_loop
from digitwire_client.transport.connecting.route import open_channel
from digitwire_shared.v1 import recognizer_pb2 as pb

SESSIONS = 300
COMMAND = [*SERVE, "--no-overload-control", "--idle-seconds=600"]


async def session(server, plan, script):
    """Each call has its own connection, one utterance answered and the next all but ended."""
    own_connection = [("grpc.use_local_subchannel_pool", 1)]
    await run_load(plan, script)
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


async def main(models, manifest):
    with running(COMMAND):  # The compiler's memory stays in a process that fills the cache.
        pass
    with running(COMMAND) as server:
        print(f"all shipped models loaded: {server.megabytes():.0f} MB")
    with running([*COMMAND, "--model", models[0]]) as server:
        print(f"{models[0]} alone: {server.megabytes():.0f} MB")
    for model in models:
        print(f"{model}: ", end="")
        with running([*COMMAND, "--model", model]) as server:
            plan = Plan(server.address, clients=20, duration=1, ramp=1)
            await session(server, plan, await prepare(plan, manifest))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", type=Path, help="default: the bundled sample")
    add_model_option(parser)
    arguments = parser.parse_args()
    run_loop(main(chosen_models(arguments), arguments.manifest))
