"""Tells the code page of older text from a few words, by how well they spell in some language."""

import re

# Each language's common letters beyond ASCII, and its rarer ones.
_WESTERN = (
    ("äöüß", "é"), ("éèàç", "êâîôûùëïœ"), ("áéíóúñ", "ü"), ("ãçáéíóõê", "âôàú"), ("àèéìòù", ""),
    ("æøå", "é"), ("äöå", "é"), ("ëé", "ïöèü"),
)  # fmt: skip
_CENTRAL = (
    ("ąćęłńóśźż", ""), ("áčéěířšýžů", "úďňťäľô"), ("áéíóöőü", "úű"), ("čćšž", "đ"), ("ăâîşţ", ""),
)  # fmt: skip
_CYRILLIC = (("оеаинтсрвлкмдпуяі", "ыьгзбчйхжшюцщэфъёїє"),)
_PAGES = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp850": _WESTERN,
    "cp1254": (("çğıöşü", "â"),),
    "mac_roman": _WESTERN,
    "cp1251": _CYRILLIC,
    "cp1253": (("αοιετσνηυρπκμλςάέίόή", "ωδγχθφβξζψύώ"),),
    "cp852": _CENTRAL,
    "iso8859_2": _CENTRAL,
    "cp866": _CYRILLIC,
    "koi8_r": _CYRILLIC,
    "cp1257": (("ąčęėįšųūž", ""), ("āčēģīķļņšūž", ""), ("äõöü", "šž")),
    "cp437": _WESTERN,
}
_MULTIBYTE = ("cp932", "big5", "gb18030", "cp949")
_SIGNS = "°º²³µ·±½¼¾×€£§©®«»–—‘’“”„…•\xa0"
_LATIN = "a-zà-ÿĀ-ž"
_MISSPELT = re.compile(
    rf"(?<![^\W\d])[^\W\d\x00-\x7fàéèåµ²³½¼¾ºα-ωа-я](?![^\W\d])"  # a letter alone
    rf"|(?<=[{_LATIN}])[а-яА-Яα-ωΑ-Ω]|[а-яА-Яα-ωΑ-Ω](?=[{_LATIN}])"  # two scripts in a word
    r"|(?<=[^\W\d])[³¼½¾±£§©®«»„“”…•€×º](?=[^\W\d])"  # a sign inside a word
    r"|õ\b|(?<![a-zA-Z])[³¼½¾£§©®•](?=[a-z])"
)
_UNIT = re.compile(r"s²|m[²³]|°(?![a-z]{2})|µ[msgε]|[Nn]·m")
_PLAUSIBLE = 0.3  # flaws for each letter


def _flaws(words: bytes, page: str) -> float:
    text = words.decode(page, "replace")
    letters = [letter for letter in text if not letter.isascii() and letter not in _SIGNS]
    foreign = min(
        sum(0 if x in common else 0.35 if x in rare else 3 for x in (y.lower()[0] for y in letters))
        for common, rare in _PAGES[page]
    )
    capitals = sum(
        2.0 if before.islower() else 0.1
        for before, letter in zip(" " + text, text, strict=False)
        if letter.isupper() and not letter.isascii()
    )
    oddities = len(_MISSPELT.findall(text))
    signs = 0.5 * sum(map(_SIGNS.__contains__, text))
    return foreign + capitals + signs + 2 * oddities + 0.6 * (page != "cp1252")


def _is_plain_hangul(letter: str) -> bool:
    """The syllables that make up nearly all Korean text, and half of those that have a code."""
    number = ord(letter) - ord("가")
    is_tense = number // 588 in (1, 4, 8, 10, 13)
    return 0 <= number < 11172 and not is_tense and number % 28 in (0, 1, 4, 8, 16, 17, 21)


def _multibyte_page(words: bytes) -> str | None:
    if re.fullmatch(rb"(?:[\x00-\x7f]|[\xa1-\xf7][\xa1-\xfe])*", words):
        pairs = re.findall(rb"[\xa1-\xfe]{2}", words)
        hangul = sum(_is_plain_hangul(pair.decode("cp949", "replace")[0]) for pair in pairs)
        if hangul > 0.85 * len(pairs):
            return "cp949"
        if sum(pair[0] <= 0xD7 for pair in pairs) > 0.8 * len(pairs):
            return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=list(_MULTIBYTE[:3])).best()
    return best.encoding if best else None


def likeliest_page(words: bytes) -> str:
    """A header has too few words for statistics, so spelling and the pages' layout decide."""
    flaws = {page: _flaws(words, page) for page in _PAGES}
    units = {page: len(_UNIT.findall(words.decode(page, "replace"))) for page in _PAGES}
    best = min(flaws, key=lambda page: flaws[page] - 2 * units[page])
    may_be_multibyte = re.search(rb"[\x80-\xff]{3}|[\x81-\x83].[\x81-\x83]", words)
    if not may_be_multibyte or flaws[best] <= _PLAUSIBLE * sum(byte > 127 for byte in words):
        return best
    return _multibyte_page(words) or best


def may_spell(raw: bytes, name: str) -> bool:
    """Whether the bytes are this name in any code page."""
    return any(raw.decode(page, "replace") == name for page in (*_PAGES, *_MULTIBYTE))
