"""Text as people save and type it."""

import codecs
import math
import re
import unicodedata

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


def decode_text(content: bytes) -> str:
    """Follows a byte-order mark, else tries UTF-16, UTF-8 and the Western Windows code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    if len(content) >= 2 and (content[0] == 0) != (content[1] == 0):
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    # Byte by byte, since files get pieced together from both.
    text = content.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else text.translate(_WINDOWS_BYTES)


def normalised_name(text: str) -> str:
    """Lower-case words without accents or punctuation, for comparing names."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def decimal(text: str) -> float:
    """A number with a decimal point or comma. NaN for any other text, and for an infinite one."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
