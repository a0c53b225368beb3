"""The digitwire client."""
