"""JSON files that arraycal wrote, each of which names its kind and version."""

import json
import re
from pathlib import Path
from typing import Any

from arraycal._errors import InputError
from arraycal._files.text import as_utf8, read_bytes


def read_document(file: Path, kind: str, version: int, limit: int, remedy: str) -> dict[str, Any]:
    """An object of at most `limit` bytes whose format is "arraycal-KIND/N", N up to `version`."""
    text = as_utf8(read_bytes(file, limit), file)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not a whole JSON document", remedy) from error
    check_format(document, file, kind, version, remedy)
    return dict(document)


def check_format(document: object, file: Path, kind: str, version: int, remedy: str) -> None:
    name = document.get("format") if isinstance(document, dict) else None
    found = re.fullmatch(rf"arraycal-{kind}/(\d{{1,9}})", str(name))
    if not found:
        raise InputError(f"{file} is not an arraycal {kind}", remedy)
    if int(found[1]) > version:
        raise InputError(
            f"{file} has {kind} format {found[1]}, and this arraycal reads up to {version}",
            "Install a newer arraycal",
        )
