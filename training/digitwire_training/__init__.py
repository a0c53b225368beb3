"""Corpora, trainers and evaluation. Internal: use the `digitwire` command."""

import digitwire_server.kernel_cache  # noqa: F401
