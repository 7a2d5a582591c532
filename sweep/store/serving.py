"""Which of a store's files a reader elsewhere may fetch."""

import re
from pathlib import Path

from sweep.store.location import Folder
from sweep.store.manifest import ROOT

# Arrays' metadata and chunks: no bookkeeping, and no way out of the folder.
_PUBLIC_KEY = re.compile(r"zarr\.json|(?!_)[^/\\.\x00]{1,200}/(zarr\.json|c(\.\d{1,12}){1,40})")


def is_laid_out(store: Folder) -> bool:
    return store.exists(ROOT)


def public_file(store: Folder, key: str) -> Path | None:
    try:
        return store.path / key if _PUBLIC_KEY.fullmatch(key) and store.exists(key) else None
    except OSError:
        return None
