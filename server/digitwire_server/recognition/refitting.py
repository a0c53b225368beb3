"""Fits a profile that was made for other weights again, from the enrolment that it keeps."""

from digitwire_server.model import Model
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.enrolment_requests import utterances_in
from digitwire_shared.archive import Archive, reporting_damage
from digitwire_shared.errors import InputError
from digitwire_shared.profiles import enrolment_in, hash_of_enrolment, without_enrolment
from digitwire_shared.v1 import recognizer_pb2 as pb


def can_refit(model: Model, profile: Archive) -> bool:
    """Whether the whole file has frames for this model, even if this copy was sent without them."""
    has_frames = "enrolment_hash" in profile.meta
    same_codec = profile.meta.get("codec_hash") == model.codec.hash
    return model.accepts_profiles and has_frames and same_codec


def refit(model: Model, profile: Archive) -> bytes:
    """A profile file for this model. It costs as much as an enrolment."""
    enrolment = enrolment_in(profile)
    with reporting_damage("profile"):
        if hash_of_enrolment(enrolment) != profile.meta["enrolment_hash"]:
            raise ValueError("its enrolment does not match its hash")
        request = pb.EnrollRequest.FromString(enrolment)
    transcripts = [utterance.transcript for utterance in request.utterances]
    try:
        enrolled = enroll(model, utterances_in(request, model.codec), transcripts)
    except InputError:
        raise InputError(
            f"the speaker profile's recordings do not suit the model {model.name!r}: enroll again"
        ) from None
    return without_enrolment(enrolled.profile)
