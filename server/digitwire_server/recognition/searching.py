"""Sets up the first pass's search for a session's options."""

from digitwire_server.model import Model
from digitwire_server.network.grammar import Grammar
from digitwire_server.network.methods import method_named
from digitwire_server.recognition.nbest import RIVALS
from digitwire_server.recognition.options import DEFAULT_ENDPOINT_MS, DEFAULT_INCOMPLETE_MS, Options
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.frontend import FRAME_RATE


def new_search(model: Model, options: Options, grammar: Grammar) -> Search:
    endpoint_frames = (options.endpoint_ms or DEFAULT_ENDPOINT_MS) * FRAME_RATE // 1000
    settings = SearchSettings.tuned(
        model.tuning,
        max_rivals=RIVALS,
        endpoint_frames=endpoint_frames if options.continuous else 0,
        max_speech_frames=options.max_utterance_frames,
        incomplete_frames=(options.incomplete_ms or DEFAULT_INCOMPLETE_MS) * FRAME_RATE // 1000,
        complete_frames=options.complete_ms * FRAME_RATE // 1000,
        pruning=model.acoustic.pruning,
    )
    network = model.network(method_named(options.method))
    return Search(
        model.topology, network, grammar, settings, model.durations_named(options.durations)
    )
