"""Files as people save them, read into one plain frame."""

from zibayes.data.files.encodings import decode_text
from zibayes.data.files.reader import read_columns, read_table

__all__ = ["decode_text", "read_columns", "read_table"]
