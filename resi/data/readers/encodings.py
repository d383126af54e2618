"""Converting text in any encoding to UTF-8.

A legacy encoding that the file does not state is guessed, by how much the words look like real
words when they are read in each code page.
"""

import codecs
import re
import unicodedata
from itertools import islice, pairwise
from typing import NamedTuple

from resi.messages.errors import DataError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")

# Each code page comes with the letters beyond ASCII of each language that it serves. In a tie, the
# first page wins.
_WESTERN = (
    "àâæçéèêëîïôùûœ äöüßé áéíñóúüºª áâãàçéêíóôõúºª àèéìòù æøåé åäöé éëïöèü àçèéíïòóúü áðéíóúýþæö"
)
_CENTRAL = "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű čćđšž ăâîşţ äöüßé"
LATIN_PAGES = {
    "cp1252": _WESTERN,
    "mac_roman": _WESTERN,
    "cp1250": _CENTRAL,
    "cp850": _WESTERN,
    "cp1254": "çğıİöşüâ",
    "iso8859_2": _CENTRAL,
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
# No language has these letters in these places, but a misread text often does.
_MISPLACED = re.compile(
    r"õ(?![e])|ã(?![oes]|\b)|ñ(?![aeiouáéíóú])|[àòìù]\B|[éèàìòù][èìòù]|ń[aeiouy]|\b[ąęńůěğ]|ç\b|[ðþ]{2}"
)
_VOWELS = re.compile(r"[aeiouyıæøœ]")
_USUAL_SIGNS = frozenset("€£°µ±²³–—‘’“”…×\xa0")
_WORDS_OF_ONE_LETTER = frozenset("àéèåøñäöü")
# These words are common in study files, and identify a text that is too short for statistics.
_KNOWN_WORDS = {
    "gb18030": "男 女 是 否 有 无 组 对照 治疗 实验 年龄 性别 阳性 阴性 正常 患者",
    "cp950": "男 女 是 否 有 無 組 對照 治療 實驗 年齡 性別 陽性 陰性 正常 患者",
    "cp932": "男 女 有 無 群 対照 治療 介入 年齢 性別 陽性 陰性 はい いいえ あり なし",
    "cp949": "남 여 예 아니 대조 실험 치료 나이 성별 있음 없음",
    "cp1251": "муж жен да нет контрол групп возраст пол пациент лечени чолов жін",
    "cp1253": "άνδρ άντρ γυναίκ ναι όχι ομάδα ηλικία φύλο",
    "cp1255": "זכר נקבה גבר אישה כן לא גיל",
    "cp1256": "ذكر أنثى نعم العمر مجموعة",
}
_LEGACY_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][@-{\x80-\xff]{0,40}")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{2,}|(?:[\x81-\xfe][@-\xfe]){2,}|[\x81-\xfe][@-{]?")
_SAMPLE_WORDS = 2_000


class Decoded(NamedTuple):
    """A file's text as UTF-8, with remarks on how its encoding was guessed."""

    data: bytes  # UTF-8 without a byte-order mark
    notes: list[str]
    doubtful_encoding: str | None = None  # a guess that may have garbled letters


def to_utf8(data: bytes, encoding: str | None) -> Decoded:
    """Convert a file's bytes to UTF-8, from the encoding that is marked, given or else guessed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # A byte-order mark overrules `encoding`, which may have been set for many files at once.
    if data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
        encoding = None
    if stated := marked or encoding:
        return Decoded(_transcode(data, stated), [])
    if wide := _unmarked_utf16(data):
        return Decoded(_transcode(data, wide), [guess_note(wide)])
    if _is_utf8(data):
        return Decoded(data, [])
    lines = data.splitlines(keepends=True)
    legacy = [line for line in lines if not _is_utf8(line)]
    modern = sum(not line.isascii() for line in lines) - len(legacy)
    if modern and legacy == lines[-1:] and data[-1] > 127:
        raise DataError("It ends in the middle of a letter, so it is truncated. Copy it again.")
    # In the East Asian code pages, a line is now and then valid UTF-8 by chance.
    page, is_sure = guess_code_page(data)
    if not modern or (page not in LATIN_PAGES and (is_sure or len(legacy) > modern)):
        return Decoded(_transcode(data, page), [guess_note(page)], None if is_sure else page)
    # The file was pasted together from files in two encodings. If all of it were read in one,
    # each accented level would have two spellings.
    page, is_sure = guess_code_page(b"".join(legacy))
    if page in LATIN_PAGES:
        text = data.decode(errors="surrogateescape")
        page, is_sure = guess_code_page(_DECODED.sub("e", text).encode(errors="surrogateescape"))
        repaired = _UNDECODED.sub(
            lambda run: run[0].encode(errors="surrogateescape").decode(page, "replace"),
            text,
        ).encode()
    else:
        repaired = b"".join(
            line if _is_utf8(line) else line.decode(page, "replace").encode() for line in lines
        )
    note = f"The file mixes encodings: what is not UTF-8 was read as {page}."
    return Decoded(repaired, [note], None if is_sure else page)


def guess_note(encoding: str) -> str:
    return f"The text was read as {encoding}. If letters look wrong, set `encoding`."


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark by its zero bytes, and return its name or None."""
    even, odd = (data[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) < min(len(data), 2000) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _transcode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Row {line:,} is not valid {encoding}. If the file is not truncated, set `encoding` "
            "to the one it was saved in, or save it as UTF-8."
        ) from None


class Guess(NamedTuple):
    encoding: str
    is_sure: bool


def guess_code_page(data: bytes) -> Guess:
    """Guess the legacy code page of a text from its words that have bytes beyond ASCII."""
    words = sorted({match[0] for match in islice(_LEGACY_WORD.finditer(data), _SAMPLE_WORDS)})
    readings = {page: [word.decode(page, "replace") for word in words] for page in LATIN_PAGES}
    scores = {page: _oddity(texts, LATIN_PAGES[page]) for page, texts in readings.items()}
    lowest = min(scores, key=scores.__getitem__)
    best = next(page for page, texts in readings.items() if texts == readings[lowest])
    scores[best] = scores[lowest]
    foreign = [word for word in words if _OTHER_SCRIPT.fullmatch(word)]
    is_long = [sum(byte > 127 for byte in word) > 1 for word in foreign]
    if len(foreign) > len(words) / 2:
        if page := _by_known_words(words):
            return Guess(page, True)
        if sum(is_long) > len(words) / 2:
            # This library serves other scripts well, but not a few accents in a table of numbers.
            from charset_normalizer import from_bytes

            sample = b" ".join(words * (1 + 100 // len(words)))  # It ignores short texts.
            if detected := from_bytes(sample, cp_isolation=list(_KNOWN_WORDS)).best():
                return Guess(detected.encoding, False)
    rivals = [scores[page] for page, texts in readings.items() if texts != readings[best]]
    is_clear = scores[best] < min(rivals, default=1) or (
        best == "cp1252" and not scores[best] and _is_usual(readings[best])
    )
    is_clear &= len(words) < 2 or max(map(len, words)) > 1
    return Guess(best, is_clear and scores[best] <= len(words) / 2)


def _is_usual(words: list[str]) -> bool:
    """Return whether words read as cp1252 lack the letters that suggest misread cp1250.

    Where two code pages tie, only those letters leave a doubt.
    """
    return not re.search(r"[æêøûõãðþýìâî]|è(?!s\b|[a-z]{1,2}es?\b)", " ".join(words).lower())


def _by_known_words(words: list[bytes]) -> str | None:
    """Return the code page in which the most known words appear, or None if that is unclear."""
    hits = {}
    for page, known in _KNOWN_WORDS.items():
        try:
            text = b" ".join(words).decode(page).lower()
        except UnicodeDecodeError:
            continue
        hits[page] = sum(word in text for word in known.split())
    most = max(hits.values(), default=0)
    best = [page for page, count in hits.items() if count == most]
    # Among many words, one known character turns up by chance.
    return best[0] if len(best) == 1 and most >= (1 if len(words) < 20 else 3) else None


def _oddity(words: list[str], alphabets: str) -> float:
    """Score how unlike real words a reading is, given the `alphabets` of its code page."""
    letters = [c for word in words for c in word if not c.isascii() and c.isalpha() and c != "µ"]
    foreign = min(
        sum(c not in alphabet and c.lower() not in alphabet for c in letters)
        for alphabet in alphabets.split()
    )
    # Names and places come from many languages.
    unknown = sum(c not in alphabets and c.lower() not in alphabets for c in letters)
    return foreign / 2 + unknown + sum(map(_word_oddity, words))


def _word_oddity(word: str) -> int:
    """Score the signs that one word is misread, such as a capital or a symbol in its middle."""
    score = 2 * sum(a.islower() and b.isupper() for a, b in pairwise(word))
    for index, character in enumerate(word):
        if character in _USUAL_SIGNS:
            is_in_word = 0 < index < len(word) - 1 and character not in "’–—\xa0"
            if is_in_word:
                score += 2
            if len(word) > 3 and character in "£±³×µ":
                score += 1
        elif not (character.isascii() or character.isalpha()):
            is_control = character == "\ufffd" or unicodedata.category(character)[0] == "C"
            score += 9 if is_control else 3
    lower = word.lower()
    if word.isalpha() and "µ" not in word:
        score += len(_MISPLACED.findall(lower))
        if not _VOWELS.search(unicodedata.normalize("NFD", lower)):
            score += 1
        if len(word) == 1 and lower not in _WORDS_OF_ONE_LETTER:
            score += 1
    return score
