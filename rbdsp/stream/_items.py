"""The size of the items that a sink's offsets count, checked against the offsets themselves.

A message of B bytes whose successor's offset is n higher has items of B/n bytes, or larger ones if something
was lost between them. So too large an item looks like an overlap, and too small a one like a gap after every
message.
"""

from rbdsp._samples.types import SampleType
from rbdsp.stream._status import Status

# Losses that imply the same size this often are no losses.
_STEADY_STEPS = 3


class ItemSize:
    def __init__(self, sample_type: SampleType, n_bytes: int, is_given: bool, status: Status) -> None:
        self._type, self._declared, self._is_given, self._status = sample_type, n_bytes, is_given, status
        self.forget()

    def forget(self) -> None:
        """The next sender may be set up otherwise."""
        self.n_bytes, self.is_confirmed = self._declared, False
        self._implied, self._n_steps, self._was_guessed = 0.0, 0, False

    def observe(self, n_bytes: int, n_items: int) -> None:
        implied = n_bytes / n_items
        if implied == self.n_bytes:
            self.is_confirmed = True
        elif implied > self.n_bytes and self._is_usual(implied):
            raise ValueError(self._mismatch(implied))
        elif implied < self.n_bytes and implied >= self._implied and not self.is_confirmed:
            self._implied, self._n_steps = implied, 1 + self._n_steps * (implied == self._implied)
            if self._n_steps == _STEADY_STEPS and self._is_usual(implied):
                self._accept_implied()

    def guess(self) -> None:
        """No more evidence is coming for now."""
        if self._is_usual(self._implied):
            if self._n_steps > 1 or self._is_interleaved():
                return self._accept_implied()
            self._status.note_once(f"either a message was lost, or {self._mismatch(self._implied)}", "items")
        self._was_guessed = True

    def _accept_implied(self) -> None:
        if self._was_guessed or not self._is_interleaved():
            raise ValueError(self._mismatch(self._implied))
        self.n_bytes, self.is_confirmed = int(self._implied), True

    def _is_interleaved(self) -> bool:
        """As from Complex To IShort or IChar. Other sizes may be real samples, or of other antennas."""
        return (
            self._type.component.kind != "f" and 2 * self._implied == self._type.size and not self._is_given
        )

    def _is_usual(self, n_bytes: float) -> bool:
        return n_bytes == 1 or (n_bytes > 0 and 2 * n_bytes % self._type.size == 0)

    def _mismatch(self, implied: float) -> str:
        length = f"{implied / self._type.size:.12g}"
        return (
            f"the stream's offsets count items of {length} {self._type.name} sample(s), but vector_length "
            f"(--vector-length) is {self.n_bytes / self._type.size:.12g}. If the sample type and the number "
            f"of antennas are right, set it to {length}"
        )
