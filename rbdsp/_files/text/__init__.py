"""The one place that reads users' text, as people and spreadsheets really save it."""

from rbdsp._files.text.decoding import FilePath, open_text, read_text
from rbdsp._files.text.names import plain_name, unknown_key_error
from rbdsp._files.text.numbers import parse_number
from rbdsp._files.text.table import Table, read_table
from rbdsp._files.text.toml import read_toml

__all__ = [
    "FilePath",
    "Table",
    "open_text",
    "parse_number",
    "plain_name",
    "read_table",
    "read_text",
    "read_toml",
    "unknown_key_error",
]
