"""The one error that this package raises on purpose."""


class FingerprinterError(Exception):
    """A bad setting, or an index that cannot be used. The message names the cause and the remedy."""
