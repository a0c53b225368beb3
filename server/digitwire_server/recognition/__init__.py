"""From received messages to results, with no networking."""
