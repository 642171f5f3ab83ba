"""Telling JSON and XML from delimited text, as which they would give nonsense."""

import re

from plq.errors import InputError

_HEAD = 1 << 14
_JSON = re.compile(r'\s*(?:\[\s*)*\{\s*"|\s*\[\s*(?:\[|"[^"]*"\s*,)')
_XML = re.compile(r"\s*<(?:\?xml|!--|!doctype|[a-z][\w:.-]*(?:\s+[\w:.-]+\s*=|>\s*<))", re.I)


def is_json(text: str) -> bool:
    """Say whether the text begins as JSON does, and as no table does."""
    return bool(_JSON.match(text[:_HEAD]))


def is_xml(text: str) -> bool:
    return bool(_XML.match(text[:_HEAD]))


def check_delimited(text: str) -> None:
    """Refuse text that is in another format. A table may lie under a few lines of it."""
    lines = list(filter(str.strip, text[:_HEAD].splitlines()))
    if 2 * sum(line.lstrip().startswith(('{"', "<")) for line in lines) > len(lines):
        name = "JSON" if is_json(text) else "XML" if is_xml(text) else None
        if name:
            raise InputError(f"the text is {name}, which cannot be read line by line; give CSV")
