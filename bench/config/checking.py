"""Reading TOML as editors save it, and saying plainly what is wrong with a setting."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from estimators import DataError

Model = TypeVar("Model", bound=BaseModel)

LARGEST_SETTINGS_FILE = 1_000_000

# The memory that tomllib takes grows with the square of the number of parts in a dotted key.
MOST_KEY_PARTS = 16
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{MOST_KEY_PARTS}}}")


def nearest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the right name."""
    names = sorted(set(choices))
    plain = wrong.lower().replace("-", "_")
    starts = [name for name in names if len(plain) > 2 and name.replace("-", "_").startswith(plain)]
    if close := starts or difflib.get_close_matches(wrong.lower(), names, n=1):
        return f'Did you mean "{min(close, key=len)}"?'
    return f"Choose from: {', '.join(names)}."


def read_text(path: Path) -> str:
    """A small file in UTF-8, or in UTF-16 as Notepad and PowerShell write it."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_SETTINGS_FILE + 1)
    except FileNotFoundError:
        hidden = path.with_name(path.name + ".txt")
        cure = f"Rename {hidden.name}, which the editor saved as text." if hidden.exists() else "Check the path."
        raise DataError(f"{path} does not exist. {cure}") from None
    if len(data) > LARGEST_SETTINGS_FILE:
        raise DataError(f"{path} is over 1 MB, so it is not a settings file. Check the path.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    # A legacy code page cannot be told for sure. Its letters are marked, and matter only outside comments.
    return re.sub(r"\r\n?", "\n", data.decode(encoding, "replace"))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\xa0", " ")  # as pasted from a web page
    if long_key := _LONG_KEY.search(text):
        where = text.count("\n", 0, long_key.start()) + 1
        raise DataError(f"{path}: line {where} has a name of over {MOST_KEY_PARTS} dotted parts. No setting has one.")
    try:
        toml = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # ValueError covers a number with thousands of digits too
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else text.strip().rpartition("\n")[2]
        line = re.sub(r"(?i)(pass\w*\W*=|://(?=.*@)).*", r"\1 …", line)  # a password is never shown
        raise DataError(f"{path}: {error}: {line[:100]}\n{_toml_cure(line)}") from None
    if "\ufffd" in repr(toml):
        raise DataError(f"{path} has text in an unknown code page. Save it again, with the encoding set to UTF-8.")
    return toml


def _toml_cure(line: str) -> str:
    if re.search("[“”‘’\ufffd]", line):
        return 'Use straight quotes ("), and save the file as UTF-8.'
    if "\\" in line:
        return "Put text with backslashes in single quotes: 'C:\\lab\\bench.db'."
    if re.search(r"\d,\d", line):
        return "Write numbers with a decimal point, and no separators."
    return 'A line is key = value, with text in straight quotes: port = "COM4". Each key and [table] stands once.'


def checked(model: type[Model], fields: Mapping[str, Any], where: str) -> Model:
    """Build `model`, or name every mistake. `where` is the table or option that the fields came from."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        problems = error.errors()
    # A mistyped key is also a missing one. The first message covers both.
    problems = [problem for problem in problems if problem["type"] == "extra_forbidden"] or problems
    lines = []
    for problem in problems:
        key = str(problem["loc"][0]) if problem["loc"] else ""
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        if problem["type"] == "extra_forbidden":
            lines.append(f'{where}: there is no setting "{key}". {nearest(key, model.model_fields)}')
        elif problem["type"] == "missing":
            about = model.model_fields[key].description if key in model.model_fields else None
            lines.append(f"{where}: {key} is missing{f' ({about})' if about else ''}. Add it.")
        elif key:
            lines.append(f"{where}: {key} = {problem['input']!r} will not do. {message}.")
        else:
            lines.append(f"{where}: {message}.")
    raise DataError("\n".join(dict.fromkeys(lines)))
