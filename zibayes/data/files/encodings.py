"""Bytes to text: by the byte-order mark, else as UTF-8, else in a Windows code page."""

import codecs
import re
import unicodedata

from zibayes.data.files.options import setting
from zibayes.support.errors import InputError

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
# What other alphabets look like when they are read as Western European.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,}(?![A-Za-zÀ-ÿ])|[ÂÃ][^\x00-\x7fÀ-ÿ]|[ƒˆ˜¤¦¨¬¯¸�]"
    r"|[£¥¹³¼½¾][a-zà-ÿ]|[a-zà-ÿ][¡¿¥¹Ÿ]|[^\x00-\x7fÀ-ÿ]{3}"
)
_SAMPLE = 65_536
_ENOUGH_TO_GUESS = 60


def decode_text(raw: bytes, encoding: str | None = None) -> str:
    """The text of a file, without its byte-order mark. A mark overrules `encoding`."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    if known is not None:
        return _decoded(raw, known).removeprefix("\ufeff")
    sample = raw[:_SAMPLE]
    if len(_CONTROLS.findall(sample)) > len(sample) / 100 or sample.count(0) > len(sample) / 2:
        raise InputError(
            "The file is not text, nor in another known format; it may be damaged. Save it again."
        )
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        return _in_code_page(raw, error.start)


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    if not text.isascii():
        text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", unicodedata.normalize("NFC", text))
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    return text


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return name
    return None


def _decoded(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"Line {line:,} is not valid {encoding}. Save the file again as UTF-8, or name its "
            f"true encoding with {setting('encoding')}."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Give {setting('encoding')} a name such as 'utf-8', "
            "'cp1252' or 'shift_jis'."
        ) from None


def _in_code_page(raw: bytes, first_fault: int) -> str:
    line = raw.count(b"\n", 0, first_fault) + 1
    sample = raw[max(0, first_fault - _SAMPLE) : first_fault + _SAMPLE]
    as_utf8 = sample.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f�]", as_utf8)) > 2 * as_utf8.count("�"):
        raise InputError(
            f"The file is UTF-8, but line {line:,} has a character in another encoding. Type it "
            f"again, or name the encoding of the whole file with {setting('encoding')}."
        )
    if older := _older_western(sample):
        return _decoded(raw, older)
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return _decoded(raw, "cp1252")
    guess, sure = _likeliest_code_page(sample)
    if sure:
        return _decoded(raw, guess)
    raise InputError(
        f"Line {line:,} is not UTF-8, and its encoding cannot be told. Save the file as UTF-8, or "
        f"name the encoding, as in {setting('encoding', guess)}."
    )


def _spells_words(sample: bytes, encoding: str) -> bool:
    """Whether all that is not ASCII are a few accents, inside words of ordinary case."""
    text = re.sub("[’°²³µ–]", " ", sample.decode(encoding, errors="replace"))
    words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text) if not word.isascii()]
    letters = "".join(words)
    cased = all(
        word.isalpha() and (word[1:].islower() or word.isupper() or len(word) == 1)
        for word in words
    )
    return (
        cased
        and not re.search("[^A-Za-zÀ-žß]", letters)
        and 2 * sum(map(str.isascii, letters)) >= len(letters)
    )


def _older_western(sample: bytes) -> str | None:
    """Mac Roman and DOS keep their accents where Windows has punctuation."""
    high = [byte for byte in sample if byte > 127]
    if sum(byte < 0xA6 for byte in high) < 0.6 * len(high):
        return None
    from_a_mac = b"\r" in sample and b"\n" not in sample
    inside_words = re.search(rb"[A-Za-z][\x80-\x91\x98-\xa5]|[\x80-\x83\x86-\x90][a-z]", sample)
    if not from_a_mac and (not inside_words or _spells_words(sample, "cp1252")):
        return None
    return next((name for name in ("mac_roman", "cp850") if _spells_words(sample, name)), None)


def _likeliest_code_page(sample: bytes) -> tuple[str, bool]:
    from charset_normalizer import from_bytes

    # Digits and repeats would drown the few words that tell one language from another.
    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]', sample))
    words = b" ".join(cell for cell in cells if not cell.isascii())
    best = from_bytes(words, cp_isolation=["cp1252", *_CODE_PAGES, "gb18030"]).best()
    if best is None:
        return "cp1252", False
    enough = sum(byte > 127 for byte in words) >= _ENOUGH_TO_GUESS
    return best.encoding, enough and best.chaos < 0.05 and best.coherence > 0.5
