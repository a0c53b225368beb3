"""Makes speaker profiles off the event loop: for Enroll, and for calls with an outdated one."""

from functools import partial

from grpc import StatusCode

from digitwire_server.model import Model
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.enrolment_requests import utterances_in
from digitwire_server.recognition.refitting import refit
from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.scheduling.slow_jobs import SlowJobs
from digitwire_shared.archive import Archive
from digitwire_shared.profiles import enrolment_in
from digitwire_shared.v1 import recognizer_pb2 as pb

_KEPT_REFITS = 4096  # about 2 kB each


def make_profile(model: Model, request: pb.EnrollRequest) -> pb.EnrollResponse:
    transcripts = [utterance.transcript for utterance in request.utterances]
    profile, findings = enroll(model, utterances_in(request, model.codec), transcripts)
    response = pb.EnrollResponse(speaker_profile=profile)
    for finding in findings:
        response.findings.add(**finding._asdict())
    return response


class Refits:
    """Profiles that were fitted again. Each takes seconds, so the latest are kept in memory."""

    def __init__(self, jobs: SlowJobs) -> None:
        self._jobs = jobs
        self._fitted: dict[tuple[str, str], bytes] = {}  # oldest first

    async def profile_for(self, model: Model, profile: Archive) -> bytes:
        key = model.acoustic_hash, str(profile.meta["enrolment_hash"])
        if fitted := self._fitted.get(key):
            return fitted
        if not enrolment_in(profile):
            raise RefusalError(
                StatusCode.FAILED_PRECONDITION,
                "the speaker profile was made for other weights: send it with its enrolment",
                "outdated-profile",
            )
        return await self._jobs.run(partial(self._fit, key, model, profile))

    def _fit(self, key: tuple[str, str], model: Model, profile: Archive) -> bytes:
        if key not in self._fitted:  # An earlier job in the queue may have had the same profile.
            self._fitted[key] = refit(model, profile)
            if len(self._fitted) > _KEPT_REFITS:
                del self._fitted[next(iter(self._fitted))]
        return self._fitted[key]
