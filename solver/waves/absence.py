"""Finding that there is no wave, which is an answer and not a failure."""


class NoWaveError(Exception):
    """The message is the reason."""
