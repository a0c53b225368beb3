"""A source's audio until it is answered: the backlog, the attempts, and when to send."""
