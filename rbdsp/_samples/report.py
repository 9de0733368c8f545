"""The one way to report a fault that spoils only part of a recording or stream."""

import warnings

from rbdsp._model.warnings import RbdspWarning


class RecordingWarning(RbdspWarning):
    """Something is wrong with part of a recording or stream, and the rest is still read.

    Examples
    --------
    To stop at the first fault instead:

    >>> import warnings
    >>> from rbdsp.recording import RecordingWarning
    >>> with warnings.catch_warnings(action="error", category=RecordingWarning):
    ...     warnings.warn("frame 3 is left out", RecordingWarning)
    Traceback (most recent call last):
    rbdsp...RecordingWarning: frame 3 is left out
    """


def warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=3)
