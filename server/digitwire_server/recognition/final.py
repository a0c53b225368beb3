"""What the service knows of an utterance that waits for the second pass."""

from abc import ABC, abstractmethod

from digitwire_shared.results import Result


class Final(ABC):
    """It holds all that it needs, so it can be settled on any thread while its session goes on."""

    seconds: float  # of audio that the second pass will hear, which its cost follows
    is_optional: bool  # False where only the second pass can answer: letters and commands

    @abstractmethod
    def with_both_passes(self) -> Result:
        """Takes a few ms for each second, mostly without the interpreter's lock."""

    @abstractmethod
    def with_first_pass(self) -> Result:
        """For a busy server. It is quick, and refuses more so as to be wrong no more often."""
