"""The one search: token passing on the adapted network."""

import digitwire_server.kernel_cache  # noqa: F401
