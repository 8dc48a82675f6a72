"""From a path or an open file to bytes, and from bytes to text."""

import io
import math
import os
from pathlib import Path
from typing import IO, Any, NamedTuple

from epljax.common._errors import Argument, InputError
from epljax.common._text import printable
from epljax.data._limits import LIMITS, check_expansion, check_limit

_BLOCK = 2**22
_USUAL = ["utf_8", "utf_16", "utf_32", "cp1252"]
ASK_ENCODING = (
    " Save it as UTF-8, or name its encoding, as in ",
    Argument("encoding", "cp1251"),
    ".",
)


class Text(NamedTuple):
    """Bytes that are known to decode. They are decoded as they are read, to save memory."""

    content: bytes
    encoding: str

    def open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline=None)

    def head(self) -> list[str]:
        """The first lines: enough for a PrefLib header, which has one for each item."""
        return self.open().read(_BLOCK // 4).split("\n")[: LIMITS["different items"] + 1000]

    def check_lines(self) -> None:
        """Refuse too many lines, or an endless one, before any time goes into parsing."""
        check_limit("rows", max(map(self.content.count, (b"\n", b"\r"))), "The file")
        for start in range(0, len(self.content) - _BLOCK, _BLOCK):
            if all(self.content.find(end, start, start + _BLOCK) < 0 for end in (b"\n", b"\r")):
                raise InputError(
                    f"A line is over {_BLOCK:,} bytes long. Put each ranking on a line of its own."
                )


def name_of(source: object) -> str:
    """The name of a path or an open file, if it has one."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) else ""


def load(source: Any) -> bytes | str:
    """All of a file, unless it is past the limit. A pipe has no size until it has been read."""
    try:
        if not isinstance(source, str | os.PathLike):
            return drain(source)
        path = Path(source).expanduser()
        check_limit("bytes", path.stat().st_size, "The file")
        with path.open("rb") as file:
            return drain(file)
    except UnicodeError as error:
        raise InputError(f'The file does not decode ({error}). Open it in mode "rb".') from None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the file: {printable(getattr(error, 'strerror', None) or error)}. Give "
            "the path of a file on this computer. To read text itself, wrap it in io.StringIO."
        ) from None


def drain(file: IO[Any], packed_size: int | None = None) -> Any:
    """All that is left in a file, or in one being unpacked. One opened as text gives its text."""
    block = file.read(_BLOCK)
    store: Any = io.StringIO(newline="") if isinstance(block, str) else io.BytesIO()
    while block:
        store.write(block)
        if packed_size is None:
            check_limit("bytes", store.tell(), "The file")
        else:
            check_expansion(store.tell(), packed_size)
        block = file.read(_BLOCK)
    return store.getvalue()


def decode(content: bytes, encoding: str | None) -> Text:
    """The text in the caller's encoding, or else in the first of the usual ones that fits."""
    from charset_normalizer import from_bytes

    content = content.removesuffix(b"\x1a")  # DOS programs end a file so.
    # Its statistics of letters are for prose, and misjudge tables, so they get no say.
    fitting = from_bytes(content, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_USUAL)
    found = min(fitting, key=lambda match: _USUAL.index(match.encoding), default=None)
    if encoding and not (found and found.bom):
        try:
            content.decode(encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"The file is not text in {printable(encoding)}.", *ASK_ENCODING
            ) from None
    elif found is not None:
        encoding = "utf_8_sig" if found.encoding == "utf_8" else found.encoding
    if not encoding or "\0" in Text(content, encoding).open().read(_BLOCK):
        problem = "holds a zero byte" if encoding else "is not in UTF-8, UTF-16 or Windows-1252"
        raise InputError(f"The file is not text, or {problem}.", *ASK_ENCODING)
    return Text(content, encoding)
