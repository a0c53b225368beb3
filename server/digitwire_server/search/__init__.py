"""The one search: token passing on the adapted network."""
