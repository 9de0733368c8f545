"""A user's text in a Matplotlib figure, where it must stay text."""

# Longer titles and labels squeeze the axes out of the figure.
MAX_PLOT_CHARS = 200


def plot_text(text: object) -> str:
    """What to give Matplotlib as a title, label or legend entry, so that it shows `text` as typed.

    Leave `parse_math` at its default: it is the parser that removes the escapes.
    """
    shown = "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in str(text))
    if len(shown) > MAX_PLOT_CHARS:
        shown = shown[: MAX_PLOT_CHARS - 1] + "…"
    # A legend drops an entry that begins with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if shown.startswith("_") else "") + shown.replace("$", r"\$")
