"""The study that a store was made from."""

import functools
import json

from sweep.study.loader import load_mapping
from sweep.study.study import Study
from sweep.study.text.files import Attachments


@functools.lru_cache(maxsize=4)
def stored_study(document: str) -> Study:
    return load_mapping(json.loads(document), Attachments({}))
