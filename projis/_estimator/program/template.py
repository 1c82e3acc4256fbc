"""An input deck with placeholders, which is otherwise copied byte for byte."""

import codecs
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

#: The largest template, in bytes. Every worker holds a copy.
LARGEST = 100_000_000
_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]{1,200})\}\}")
#: The width in a format of Python's, after any fill, alignment, sign and flags.
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
_UTF_16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _parts(content: str, names: Collection[str]) -> tuple[str, str]:
    """The name and the format in a placeholder. The name may be in a code page of Windows."""
    content = (
        content.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        if re.search("[\udc80-\udcff]", content)
        else content
    )
    if content.strip() in names or ":" not in content:
        return content.strip(), ""
    name, _, spec = content.rpartition(":")
    return name.strip(), spec.rstrip()


def _formatted(value: float, spec: str) -> str:
    """All the digits, unless a format is given."""
    if not spec:
        return repr(float(value))
    if spec.endswith("d") and not float(value).is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    text = format(int(value) if spec.endswith("d") else float(value), spec)
    found = _WIDTH.match(spec)
    if found and found[1] and len(text) > int(found[1]):
        raise ValueError(
            f"{text.strip()} is wider than {found[1]} characters, and would shift the next field"
        )
    return text


@dataclass(frozen=True)
class Template:
    """``label`` names it in messages. Without an ``encoding`` it is binary, and is only copied."""

    label: str
    data: bytes
    encoding: str | None = "utf-8"

    @classmethod
    def of_file(cls, path: Path) -> "Template":
        """Any encoding that agrees with ASCII is kept as it is, and so is UTF-16 with its mark."""
        if not path.is_file():
            raise FileNotFoundError(f"There is no template {path}.")
        if path.stat().st_size > LARGEST:
            raise ValueError(
                f"The template {path} is larger than {LARGEST / 1e6:.0f} MB. Let the deck include "
                "the part that never changes by its full path."
            )
        data = path.read_bytes()
        return cls(path.name, data, _UTF_16.get(data[:2]) or (None if b"\0" in data else "utf-8"))

    @property
    def _text(self) -> str:
        return self.data.decode(self.encoding, "surrogateescape") if self.encoding else ""

    def used(self, names: Collection[str]) -> set[str]:
        """The names that it has placeholders for. It is an error if one has a wrong name or format.

        Double braces round anything that cannot be a name belong to the deck.
        """
        found, text = set(), self._text
        for match in _PLACEHOLDER.finditer(text):
            name, spec = _parts(match[1], names)
            try:
                if name in names:
                    found.add(name)
                    format(0 if spec.endswith("d") else 0.0, spec)
                elif name.isidentifier():
                    raise ValueError(f"the inputs are {', '.join(map(repr, names)):.200}")
            except ValueError as error:
                line = text.count("\n", 0, match.start()) + 1
                raise ValueError(
                    f"Line {line} of {self.label} has the placeholder {match[0]!r}, but {error}."
                ) from None
        return found

    def filled(self, point: Mapping[str, float]) -> bytes:
        """With the values of this point. It is an error if one does not fit its format."""

        def value(match: re.Match[str]) -> str:
            name, spec = _parts(match[1], point)
            try:
                return _formatted(point[name], spec) if name in point else match[0]
            except ValueError as error:
                raise ValueError(
                    f"{match[0]!r} in {self.label} cannot take its value: {error}. "
                    "Change the format."
                ) from None

        if not self.encoding:
            return self.data
        return _PLACEHOLDER.sub(value, self._text).encode(self.encoding, "surrogateescape")
