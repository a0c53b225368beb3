"""For calls that bypass the client."""

from digitwire_shared.v1 import recognizer_pb2 as pb

METHOD = "/digitwire.v1.Recognizer/Recognize"


def whole_file(speech):
    """At D=2 a message's frames fill whole bytes, so the payloads can be joined."""
    parts = [pb.RecognizeRequest.FromString(m.request).frames for m in speech.messages[2]]
    payload = b"".join(part.payload for part in parts)
    return pb.Frames(step=2, count=sum(part.count for part in parts), payload=payload)
