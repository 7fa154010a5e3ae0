"""Turns bytes into text, for tables, boundaries and study files alike."""

import codecs
import re
from collections.abc import Iterable
from io import BytesIO
from math import inf
from typing import BinaryIO

from charset_normalizer import from_bytes

WINDOWS_1252 = "cp1252"
# Gives each byte a character, so text that a library has read in it can be turned back into its bytes.
LATIN_1 = "ISO-8859-1"
# The encodings that docs/guides/inputs.md lists, as charset-normalizer names them. An earlier one wins a tie.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_BLOCK_BYTES = 1 << 16
_CONTROL = re.compile("[\x01-\x08\x0e-\x1f]")
# The ASCII at the start, and the rest of the line in which it ends. A long line is cut between two characters.
_THROUGH_FIRST_ACCENT = re.compile(rb"[\x00-\x7f]*[^\r\n]{0,1000}[\x80-\xff]*")


def detect_encoding(file: BinaryIO, declared: str | None = None) -> str:
    """Return the encoding that the file's byte-order mark states, or else the `declared` one, or else the likeliest.

    Bytes that fit no listed encoding count as UTF-8, so that the caller's decoding fails and can name the line.
    """
    sample = _sample(file)
    # The library's limit on untidy text and its ranking are made for prose. With them, it refuses some short tables in
    # Windows-1252, and takes some in UTF-8 for Windows-1252.
    # So the limit is lifted, and the encodings that can decode the sample are ranked here.
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=inf, preemptive_behaviour=False)
    if marked := [match.encoding for match in matches if match.bom]:
        return "utf-8-sig" if marked[0] == "utf_8" else codecs.lookup(marked[0]).name
    possible = [name for name in _ENCODINGS if any(name in match.could_be_from_charset for match in matches)]
    likeliest = max(possible, key=lambda name: _ascii_share(sample.decode(name)), default="utf_8")
    return declared or codecs.lookup(likeliest).name


def encoding_of_fields(fields: Iterable[str]) -> str:
    """Return the true encoding of the text in a binary file, given its fields as they were read in `LATIN_1`."""
    return detect_encoding(BytesIO("\n".join(fields).encode(LATIN_1)))


def _ascii_share(text: str) -> float:
    """Return the share of printable ASCII, less that of control characters.

    Separators and digits are ASCII in any language, so this is highest for the right encoding.
    """
    controls = len(_CONTROL.findall(text))
    printable = len(text.encode("ascii", "ignore")) - text.count("\0") - controls
    return (printable - controls) / max(len(text), 1)


def _sample(file: BinaryIO) -> bytes:
    """Return the file's first line that is not ASCII, with the block that leads up to it, or else the first block.

    Later lines have no say. So a UTF-8 file to which rows were added in another encoding fails to decode at those rows.
    """
    first_block = block = file.read(_BLOCK_BYTES)
    while block and block.isascii():
        block = file.read(_BLOCK_BYTES)
    if not block:
        return first_block
    found = _THROUGH_FIRST_ACCENT.match(block + file.read(_BLOCK_BYTES))
    assert found is not None
    # UTF-16 needs an even number of bytes.
    return found[0] + b"\n" if len(found[0]) % 2 else found[0]
