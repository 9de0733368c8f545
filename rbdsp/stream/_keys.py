"""A message's samples, without the key that a PUB sink puts in front of them."""

from rbdsp.stream._header import Message, has_header, is_bare_header, is_text

MAX_KEY_BYTES = 255


class Keys:
    def __init__(self, key: bytes, is_subscribed: bool) -> None:
        self.key, self._is_subscribed = key, is_subscribed
        self._topic: bytes | None = None

    def forget(self) -> None:
        """The next sender may have another key."""
        self._topic = None

    def without_key(self, parts: list[memoryview]) -> Message:
        """Empty for a message of another stream."""
        if len(parts) == 1:
            return parts[0][len(self.key) :]
        topic = bytes(parts[0])
        is_name = (
            len(topic) <= MAX_KEY_BYTES and not has_header(topic) and (self._is_subscribed or is_text(topic))
        )
        if self.key or is_name:
            if topic != self._topic and not self._accepts(topic):
                return b""
            del parts[0]
        if len(parts) > 2 or (len(parts) == 2 and not is_bare_header(parts[0])):
            raise ValueError(
                f"a message of the stream has {len(parts)} parts and any key; send its samples in one, with "
                "the antennas interleaved"
            )
        return parts[0] if len(parts) == 1 else b"".join(parts)

    def _accepts(self, topic: bytes) -> bool:
        """A subscription matches every key that begins with it, and two streams must not be mixed."""
        if self._topic is None:
            self._topic = topic
            return True
        if self.key and self._topic == self.key:
            return False
        first, second = (name[:MAX_KEY_BYTES].decode(errors="replace") for name in (self._topic, topic))
        raise ValueError(
            f"the sender has streams with the keys {first!r} and {second!r}; choose one (key, --key), and "
            "let no other key begin with it"
        )
