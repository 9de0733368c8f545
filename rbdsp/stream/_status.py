"""What the parts of a listener have to tell its reader."""

import dataclasses


@dataclasses.dataclass
class Counts:
    """What has happened to a stream so far.

    Attributes
    ----------
    frames : int
        Whole, finite frames that arrived, those dropped later included.
    dropped_frames : int
        Pushed out of the full queue, because the reader was too slow.
    lost_frames : int
        Lost in whole or in part before they arrived. Known only from offsets or from a frame finder.
    invalid_frames : int
        Left out for NaN or infinite samples.
    gaps : int
        Jumps forward in the stream's offset.
    restarts : int
        Times that the sender began again. Frame numbers then begin again too.
    bad_messages : int
        Left out because they could not be read.
    slips : int
        Times that a frame finder found the frames elsewhere than expected.

    Examples
    --------
    >>> counts = rbdsp.stream.Counts(frames=100, dropped_frames=4)
    >>> counts.frames - counts.dropped_frames  # reached the reader, or still wait for it
    96
    """

    frames: int = 0
    dropped_frames: int = 0
    lost_frames: int = 0
    invalid_frames: int = 0
    gaps: int = 0
    restarts: int = 0
    bad_messages: int = 0
    slips: int = 0


class Status:
    def __init__(self) -> None:
        self.counts = Counts()
        self.notes: list[str] = []
        """Warnings that have not been passed on yet."""
        self._noted: set[str] = set()

    def note(self, text: str) -> None:
        self.notes.append(text)

    def note_once(self, text: str, kind: str = "") -> None:
        """Until it is forgotten. Texts of one `kind` count as the same."""
        if (kind or text) not in self._noted:
            self._noted.add(kind or text)
            self.note(text)

    def forget(self) -> None:
        """What was true of one sender is news of the next."""
        self._noted.clear()
