"""Text in any encoding to UTF-8."""

import codecs
import re

from bayesvol.data.files.names import FOREIGN_WORDS
from bayesvol.errors import DataError
from bayesvol.wording import option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp932", "gb18030", "cp949", "cp950", "euc_jp"),
    *("cp1251", "cp1250", "cp1254", "mac_roman", "cp850"),
)
_TELLING = (*FOREIGN_WORDS, "年", "년", "円", "mär", "févr", "août", "déc")
_HEAD = 2**14
# East Asian keyboards type digits and signs in full width. The comma stays: it separates nothing.
NARROW = {ord(sign) + 0xFEE0: sign for sign in "0123456789.+-/:%"}


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text as UTF-8 without a byte-order mark, and the encoding that it had."""
    chosen = encoding or _detect(data)
    if encoding is not None or not (chosen == "utf-8" and data.isascii()):
        try:
            # A stray byte in a guessed encoding is harmless in a note and an error in a number.
            text = data.decode(chosen, "strict" if encoding else "replace")
            data = (text.translate(NARROW) if re.search("[０-９]", text) else text).encode()
        except (LookupError, UnicodeError) as error:
            cause = "Cannot read the file with " + option("encoding", encoding) + f": {error}."
            raise DataError(cause) from error
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data.rstrip(b"\0\x1a"), chosen


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_HEAD].rstrip(b"\0")
    if head.count(0) > len(head) / 100:
        # Digits in UTF-16 have one zero byte each; other text has at most a stray one.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if abs(even - odd) < len(head) / 4:
            raise DataError("The file is not text, a workbook, Parquet, or an archive of one.")
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data[max(0, error.start - _HEAD) : error.start + _HEAD])
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """A table has too few letters for statistics alone, so look for known column names first."""
    as_utf8 = sample.decode(errors="replace")
    if sum(not letter.isascii() for letter in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # With a stray byte.
    scores = {}
    for page in _CODE_PAGES:
        text = sample.decode(page, "replace").casefold()
        scores[page] = sum(len(word) for word in _TELLING if word in text)
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    # Lone high bytes are accents, currency signs or no-break spaces; runs are another script.
    if not any(min(sample[i : i + 4]) > 127 for i in range(len(sample) - 3)):
        return "cp1252"

    from charset_normalizer import from_bytes

    lettered = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    match = from_bytes(lettered, cp_isolation=list(_CODE_PAGES)).best()
    return match.encoding if match else "cp1252"
