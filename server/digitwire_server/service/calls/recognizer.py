"""The methods of digitwire.v1.Recognizer, and the admission of calls to them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from google.protobuf.message import Message
from grpc import StatusCode

from digitwire_server.model import ForeignProfileError, Model
from digitwire_server.network.grammar import is_slow_to_parse, parse_grammar
from digitwire_server.recognition.refitting import can_refit
from digitwire_server.recognition.session import Options, Session
from digitwire_server.service.calls.call import Call, parse
from digitwire_server.service.calls.catalog import Catalog, info_of
from digitwire_server.service.calls.enrolments import Refits, make_profile
from digitwire_server.service.calls.statuses import (
    CANCELLED,
    OK,
    STOPPING,
    RefusalError,
    Status,
    status_of,
)
from digitwire_server.service.calls.tokens import Token, identify
from digitwire_server.service.calls.transport import Caller, Stream
from digitwire_server.service.config import Config
from digitwire_server.service.scheduling import constants
from digitwire_server.service.scheduling.batcher import Batcher
from digitwire_server.service.scheduling.capacity_estimate import estimate_capacity
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.governor import Governor
from digitwire_server.service.scheduling.load_meter import LoadMeter, cores_for_each
from digitwire_server.service.scheduling.slow_jobs import SlowJobs
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.profiles import profiles_in
from digitwire_shared.v1 import recognizer_pb2 as pb


class Recognizer:
    def __init__(
        self,
        config: Config,
        catalog: Catalog,
        table: counters.CounterTable,
        worker: int,
        tokens: dict[bytes, Token],
    ) -> None:
        self._config, self._catalog, self._table = config, catalog, table
        self._row = table.row(worker)
        self.calls: set[Call] = set()
        self.stopping = False
        self.tokens = tokens
        self._finals = Finals(self._row, may_drop=config.overload_control)
        self._batcher = Batcher(self.calls, self._row, self._finals)
        capacity = estimate_capacity(catalog.warm("")) if config.overload_control else None
        self._cores = cores_for_each(config.workers)
        self._governor = Governor(config.max_sessions, capacity, self._cores)
        self._grammars = SlowJobs("grammars", max_waiting=256)
        self._enrolments = SlowJobs("enrolments", max_waiting=8)
        self._refits = Refits(self._enrolments)
        self._log = logs.CallLog()
        self._unary: dict[str, Callable[[bytes], Awaitable[Message]]] = {
            "GetCodec": self._get_codec,
            "ListModels": self._list_models,
            "Enroll": self._enroll,
        }

    async def sweep(self) -> None:
        """The one timer for all calls: ends idle ones, and steers the overload control."""
        governor, row = self._governor, self._row
        slow_jobs = self._grammars, self._enrolments
        meter = LoadMeter(self._batcher, self._finals, self._cores, slow_jobs)
        try:
            while True:
                row[counters.HEARTBEATS] += 1
                row[counters.SESSION_LIMIT] = governor.limit
                row[counters.LOAD] = governor.load
                row[counters.MIN_STEP] = min_step = governor.min_step
                await asyncio.sleep(constants.WINDOW_SECONDS)
                now = monotonic()
                for call in self.calls:
                    call.check_idle(now, self._config.idle_seconds)
                governor.observe(meter.read(len(self.calls)))
                self._finals.set_ration(governor.second_pass_share)
                row[counters.CPU_SECONDS] += meter.cpu_seconds
                if governor.min_step != min_step:
                    logs.info("step_advice", min_step=governor.min_step, sessions=len(self.calls))
        finally:
            self._finals.close()
            self._grammars.close()
            self._enrolments.close()

    async def recognize(self, stream: Stream) -> Status:
        token = None
        try:
            token = identify(stream, self.tokens)
            self._admit(token)
        except RefusalError as refusal:
            return self._end("Recognize", stream, token, refusal.status)
        call = Call(stream, self._batcher, self._governor, self._row)
        self.calls.add(call)
        self._count_session(token, 1)
        status = CANCELLED
        try:
            status = await call.run(self._open_session)
        finally:
            self.calls.remove(call)
            self._count_session(token, -1)
            status = self._end("Recognize", stream, token, status, call)
        return status

    async def answer(self, method: str, caller: Caller, request: bytes) -> tuple[Status, bytes]:
        """Answers a call of any method but Recognize. The response is empty unless it is OK."""
        status, response, token = CANCELLED, b"", None
        try:
            token = identify(caller, self.tokens)
            response = (await self._unary[method](request)).SerializeToString()
            status = OK
        except Exception as error:
            status = status_of(error)
        finally:
            status = self._end(method, caller, token, status)
        return status, response

    def note_arrival(self) -> None:
        """Notes a new gRPC call, so that batches wait while gRPC's hidden queue empties."""
        self._batcher.note_arrival()

    def check_caller(self, caller: Caller) -> None:
        """Raises RefusalError unless it may start calls."""
        identify(caller, self.tokens)
        self._check_not_stopping()

    def refuse(self, method: str, caller: Caller, error: Exception) -> Status:
        """Counts and logs a call that its transport could not start."""
        token = None
        with suppress(RefusalError):
            token = identify(caller, self.tokens)
        return self._end(method, caller, token, status_of(error))

    def _check_not_stopping(self) -> None:
        if self.stopping:
            raise RefusalError(STOPPING.code, STOPPING.message, "stopping")

    def _admit(self, token: Token | None) -> None:
        self._check_not_stopping()
        full, sessions = StatusCode.RESOURCE_EXHAUSTED, len(self.calls)
        if not self._governor.admits(sessions):
            is_capped = sessions >= self._config.max_sessions
            message = "the server is full: retry later"
            raise RefusalError(full, message, "max-sessions" if is_capped else "overloaded")
        most = self._config.max_sessions_per_token
        if token and self._table.total(counters.FIRST_TOKEN + token.slot) >= most:
            message = f"the token is at its limit of {most} sessions: retry later"
            raise RefusalError(full, message, "token-limit")

    def _count_session(self, token: Token | None, change: int) -> None:
        self._row[counters.SESSIONS] += change
        if token:
            self._row[counters.FIRST_TOKEN + token.slot] += change

    def _end(
        self,
        method: str,
        caller: Caller,
        token: Token | None,
        status: Status,
        call: Call | None = None,
    ) -> Status:
        code = StatusCode.OK if status is CANCELLED and call and call.is_answered else status.code
        self._row[counters.CALLS[code]] += 1
        if token:
            self._row[self._table.name_column(token.name_slot, code)] += 1
        if status.cause:
            self._row[counters.CAUSES[status.cause]] += 1
        if self._log.wants(failed := bool(status.cause)):
            fields: dict[str, object] = {"method": method, "code": code.name}
            if status.cause:
                fields["cause"] = status.cause
            if token:
                fields["token"] = token.name
            if call:
                fields["seconds"] = round(monotonic() - call.started_at, 3)
            self._log.write(failed, **fields, via=caller.via, peer=caller.peer())
        if status.code is StatusCode.RESOURCE_EXHAUSTED and not self._governor.lets_one_move():
            return status._replace(keep_connection=True)
        return status

    async def _open_session(self, settings: pb.Settings) -> Session:
        model = await self._catalog.model_for(settings.model, settings.codec_hash)
        try:
            return await self._session_of(model, settings)
        except ForeignProfileError:
            if can_refit(model, profile := profiles_in(settings.speaker_profile)[0]):
                settings.speaker_profile = await self._refits.profile_for(model, profile)
                return await self._session_of(model, settings)
            for earlier in await self._catalog.earlier(model):
                with suppress(ForeignProfileError):
                    return await self._session_of(earlier, settings)
            raise

    async def _session_of(self, model: Model, settings: pb.Settings) -> Session:
        """Commands and long grammars take milliseconds to compile, so a thread does that."""
        if settings.commands or is_slow_to_parse(settings.grammar):
            return await self._grammars.run(partial(self._new_session, model, settings))
        return self._new_session(model, settings)

    def _new_session(self, model: Model, settings: pb.Settings) -> Session:
        given = settings.HasField
        options = Options(
            grammar=parse_grammar(settings.grammar, model.words),
            commands=tuple(settings.commands),
            method=settings.frame_rate_method,
            min_confidence=settings.min_confidence if given("min_confidence") else None,
            max_alternatives=settings.max_alternatives if given("max_alternatives") else 2,
            partials=settings.partial_results,
            continuous=settings.continuous,
            endpoint_ms=settings.endpoint_silence_ms,
            incomplete_ms=settings.incomplete_timeout_ms,
            complete_ms=settings.complete_timeout_ms,
            profile=settings.speaker_profile,
            durations=settings.durations,
            max_utterance_frames=round(self._config.max_utterance_seconds * FRAME_RATE),
            max_gap_frames=round(self._config.max_gap_seconds * FRAME_RATE),
        )
        return Session(model, options)

    async def _get_codec(self, data: bytes) -> pb.GetCodecResponse:
        codec = (await self._catalog.described(parse(pb.GetCodecRequest, data).model)).codec
        return pb.GetCodecResponse(codec_hash=codec.hash, codec_file=codec.to_bytes())

    async def _list_models(self, data: bytes) -> pb.ListModelsResponse:
        parse(pb.ListModelsRequest, data)
        models = [await self._catalog.described(name) for name in self._catalog.names]
        return pb.ListModelsResponse(models=map(info_of, models))

    async def _enroll(self, data: bytes) -> pb.EnrollResponse:
        request = parse(pb.EnrollRequest, data)
        model = await self._catalog.model_for(request.model, request.codec_hash)
        return await self._enrolments.run(partial(make_profile, model, request))
