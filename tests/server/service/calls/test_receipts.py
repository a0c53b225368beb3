import threading

from digitwire_server.service.calls import call, recognizer
from service.harness import PATIENCE, OpenCall, both_transports, filler, frames, settings


@both_transports
def test_a_receipt_comes_only_when_asked_for_and_counts_the_messages(stub):
    requests = [settings(), filler(0, 4), filler(8, 4, wants_receipt=True), frames()]
    responses = list(stub.Recognize(iter(requests), timeout=PATIENCE))
    assert [r.receipt.messages for r in responses if r.HasField("receipt")] == [2]


@both_transports
def test_a_busy_server_says_so_to_those_who_asked(stub, monkeypatch):
    parse_grammar, release = recognizer.parse_grammar, threading.Event()

    def slowly(*arguments):
        release.wait(PATIENCE)
        return parse_grammar(*arguments)

    monkeypatch.setattr(recognizer, "parse_grammar", slowly)
    monkeypatch.setattr(call, "_BUSY_SECONDS", 0.01)
    grammar = "list:" + ",".join(map(str, range(1000, 1200)))
    plain = OpenCall(stub, settings(grammar=grammar), frames(end_of_utterance=True))
    asking = OpenCall(stub, settings(grammar=grammar, receipts_while_busy=True))
    kinds = [next(asking.responses).WhichOneof("response") for _ in range(2)]
    release.set()
    assert kinds == ["receipt"] * 2 and next(plain.responses).HasField("result")
    asking.finish(), plain.finish()
