"""The HTTP port: calls on a WebSocket or in a POST, and the page."""
