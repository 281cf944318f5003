"""Signs in plain letters, for output whose encoding lacks them. Windows redirects output in such a code page."""

import codecs
import unicodedata

SPELL_OUT = "imubench-spell-out"

_SIGNS = {
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "·": "*",
    "√": "sqrt ",
    "∞": "inf",
    "⁻": "^-",
    "°": "deg",
    "′": "'",
    "″": '"',
    "µ": "u",
    "μ": "u",
    "█": "#",
    "▀": "#",
    "▄": "#",
}


def _spelled(sign: str) -> str:
    """Anything unknown becomes its escape, so that two serial numbers never print alike."""
    if sign in _SIGNS:
        return _SIGNS[sign]
    if (name := unicodedata.name(sign, "")).startswith("GREEK SMALL LETTER "):
        return name.removeprefix("GREEK SMALL LETTER ").lower()
    if (alike := unicodedata.normalize("NFKC", sign)).isascii():  # such as ² and …
        return alike
    return sign.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
