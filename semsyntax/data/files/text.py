"""Delimited text files."""

import re
from contextlib import suppress

import pandas as pd

from semsyntax.common.errors import DataError
from semsyntax.data.files.bulk import head_of, read_bulk
from semsyntax.data.files.encoding import to_utf8
from semsyntax.data.files.fields import find_separator, split_rows
from semsyntax.data.files.layout import find_layout
from semsyntax.data.files.options import ReadOptions
from semsyntax.data.files.table import read_rows

BULK_BYTES = 2**18
_EXCEL_HINT = re.compile(rb'(?i)"?sep=([\t -~])"?[,;\t ]*(?=\n)')


def read_text(saved: bytes, options: ReadOptions) -> pd.DataFrame:
    content = to_utf8(saved, options.encoding)
    separator = options.separator
    if (hint := _EXCEL_HINT.match(content)) and hint[1] != b'"':
        # The line stays, empty, so that line numbers are those of the file.
        content, separator = content[hint.end() :], separator or hint[1].decode()
    separator = separator or find_separator(head_of(content).decode())
    if len(content) >= BULK_BYTES:
        with suppress(DataError):
            frame = read_bulk(content, separator, options)
            if frame is not None:
                return frame
    return read_rows(find_layout(split_rows(content.decode(), separator), options), options, separator)
