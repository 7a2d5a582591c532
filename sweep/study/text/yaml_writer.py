"""A study's data as YAML that reads as if typed."""

import io
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML


def write_yaml(document: Mapping[str, Any]) -> bytes:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width = None, 100
    yaml.representer.sort_base_mapping_type_on_output = False
    output = io.BytesIO()
    yaml.dump(dict(document), output)
    return output.getvalue()
