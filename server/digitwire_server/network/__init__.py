"""Word models, their network, its adaptation to a frame rate, and grammars."""

import digitwire_server.kernel_cache  # noqa: F401
