"""Writing results whole or not at all, and never over an input."""

from __future__ import annotations

import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rins_ros.errors import FileError


def refuse_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    sources = [path for path in inputs if path.exists()]
    for target in targets:
        if target.exists() and any(target.samefile(source) for source in sources):
            raise FileError(f"{target} is an input; choose another --out")


@contextmanager
def staged(folder: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose entries move into `folder` if, and only if, the block succeeds."""
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            yield Path(scratch)
            entries = sorted(Path(scratch).iterdir())
            refuse_inputs([folder / entry.name for entry in entries], inputs)
            for entry in entries:
                if (folder / entry.name).is_dir() and not entry.is_dir():
                    raise FileError(f"cannot write {folder / entry.name}: it is a folder")
            for entry in entries:
                os.replace(entry, folder / entry.name)
    except OSError as error:
        raise FileError(f"cannot write in {folder}: {error.strerror or error}") from None
    finally:
        if created and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def _strict(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(_strict({"format_version": 1, **content}), indent=1) + "\n", encoding="utf-8")
