"""Serial numbers and lots. Any printable text will do: it stays text wherever it goes."""

import re
import unicodedata

from estimators import DataError

LONGEST = 100
LONGEST_REASON = 500


def check_label(text: str, what: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not text or len(text) > LONGEST or not text.isprintable():
        raise DataError(f"the {what} {text[:LONGEST]!a} will not do. Give 1 to {LONGEST} printable characters.")
    return text


def check_reason(text: str) -> str:
    """Why a record was changed, on one line."""
    text = " ".join(text.split())
    if not text or len(text) > LONGEST_REASON or not text.isprintable():
        raise DataError(f"--reason goes on the record. Say why in 1 to {LONGEST_REASON} printable characters.")
    return text


def check_serial(text: str, pattern: re.Pattern[str] | None) -> str:
    serial = check_label(text, "serial number")
    if pattern and not pattern.fullmatch(serial):
        raise DataError(
            f"the serial number {serial} does not match serial_pattern, {pattern.pattern}. Check the label."
        )
    return serial
