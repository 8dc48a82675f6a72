"""From a path or an open file to bytes, and from bytes to text."""

import codecs
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from epljax.common._errors import Argument, InputError
from epljax.common._text import printable
from epljax.data._limits import LIMITS, check_expansion, check_limit

_BLOCK = 2**22
# A PrefLib header has a line for each item, and some more.
_HEAD_LINES = LIMITS["different items"] + 1000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Accented letters and curly punctuation in UTF-8, which are nonsense in Windows-1252.
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf](?:[a-z]|(?<=\xc3.))|\xe2\x80[\x90-\xa6]")
ASK_ENCODING = (
    "Save it as UTF-8, or name its encoding, as in ",
    Argument("encoding", "cp1251"),
    ".",
)


@dataclass(frozen=True)
class Text:
    """Bytes that are known to decode. They are decoded as they are read, to save memory."""

    content: bytes
    encoding: str
    guessed: bool = False

    def refuse_endless_lines(self) -> None:
        """`decode` lets them pass in text that starts with a bracket, which may be JSON."""
        if self.open().read(_BLOCK).lstrip()[:1] in "[{":
            _first_undecodable_line(self, may_be_json=False)

    def open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline=None)

    def head(self) -> list[str]:
        """The first lines, without their endings."""
        text = self.open().read(_BLOCK // 4)
        lines = text.split("\n", _HEAD_LINES)
        cut_short = len(lines) > _HEAD_LINES or len(text) == _BLOCK // 4
        return lines[:-1] if cut_short and len(lines) > 1 else lines

    def tail(self) -> str:
        """The end of the text, which holds at least a BLT file's names."""
        file, last = self.open(), ""
        while block := file.read(_BLOCK):
            last = (last + block)[-_BLOCK // 16 :]
        return last


def name_of(source: object) -> str:
    """The name of a path or an open file, if it has one."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) else ""


def load(source: object) -> bytes | str:
    """All of a file, unless it is past the limit. A pipe has no size until it has been read."""
    try:
        if not isinstance(source, str | os.PathLike):
            return drain(cast(IO[bytes], source))
        path = Path(source).expanduser()
        check_limit("bytes", path.stat().st_size, "The file")
        with path.open("rb") as file:
            return drain(file)
    except UnicodeError as error:
        raise InputError(f'The file does not decode ({error}). Open it in mode "rb".') from None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        remedy = "Give the path of a file."
        if "\n" in name_of(source):
            remedy = "To read text itself, wrap it in io.StringIO."
        elif "://" in name_of(source):
            remedy = "Download the file first."
        raise InputError(f"Cannot read the file: {printable(cause)}. {remedy}") from None


def drain(file: IO[bytes] | io.BufferedIOBase, packed_size: int | None = None) -> bytes:
    """All that is left in a file, or in one being unpacked. One opened as text gives its text."""
    block = file.read(_BLOCK)
    store = cast(io.BytesIO, io.StringIO(newline="") if isinstance(block, str) else io.BytesIO())
    while block:
        store.write(block)
        if packed_size is None:
            check_limit("bytes", store.tell(), "The file")
        else:
            check_expansion(store.tell(), packed_size)
        block = file.read(_BLOCK)
    return store.getvalue()


def decode(content: bytes, encoding: str | None) -> Text:
    """Find the encoding: a byte-order mark, then the caller's word, UTF-8, and Windows-1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:4096])
    if not (encoding or "").lower().replace("_", "-").startswith(("utf-16", "utf-32", "utf16")):
        # DOS programs end a file with Ctrl-Z, and some exports pad it with zeros.
        content = content.rstrip(b"\x1a\0")
        if b"\0" in content:
            at = content.count(b"\n", 0, content.index(b"\0")) + 1
            raise InputError(
                f"The file is not text: line {at} holds a zero byte. Export the table as CSV."
            )
        if b"```" in content[:20]:  # Copied from a page of Markdown.
            content = re.sub(rb"(?m)^(\xef\xbb\xbf)?```\w*(?=\r?$)", b"", content)
    text = Text(content, encoding or "utf-8")
    line = _first_undecodable_line(text)
    if line and not encoding and _UTF8_LETTER.search(content):
        raise InputError(
            f"The text is UTF-8 in places, but not near line {line}. Retype the odd character "
            "there, and save the file as UTF-8."
        )
    if line and not encoding:
        text = Text(content, "cp1252", guessed=True)
        # Western European words have an accent here and there. A run of them is another script.
        if not re.search(rb"[\x80-\x9f\xa1-\xff]{4}", content):
            line = _first_undecodable_line(text)
    if line:
        tried = encoding or "UTF-8 or Windows-1252"
        raise InputError(f"The text near line {line} is not {printable(tried)}. ", *ASK_ENCODING)
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_undecodable_line(text: Text, may_be_json: bool = True) -> int | None:
    """Also refuses too many lines, or an endless one, before any time goes into parsing."""
    lines, is_json = 0, None if may_be_json else False
    try:
        file = text.open()
        while block := file.read(_BLOCK):
            breaks = block.count("\n")
            is_json = block.lstrip()[:1] in "[{" if is_json is None else is_json
            if not breaks and len(block) == _BLOCK and not is_json:
                raise InputError(
                    f"Line {lines + 1} is over {_BLOCK:,} characters long. Put each ranking on a "
                    "line of its own."
                )
            lines += breaks
            check_limit("rows", lines, "The file")
    except UnicodeError as error:
        before = getattr(error, "object", b"")[: getattr(error, "start", 0)]
        return lines + before.count(b"\n") + 1
    except LookupError:
        raise InputError(
            f"There is no text encoding {printable(text.encoding)}. Use a name such as cp1252."
        ) from None
    return None
