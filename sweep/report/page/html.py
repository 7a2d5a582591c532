"""The report's page, with its data, style and scripts inline so that it works offline."""

from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from sweep.report.analysis import findings

_SCRIPTS = ("data.js", "charts.js", "bottlenecks.js", "curves.js", "errors.js", "page.js")


def render_page(summary: dict[str, Any], data: dict[str, Any]) -> str:
    assets = files("sweep.report.page") / "assets"
    # Read as a file: importing plotly would take longer than the rest of a small report.
    library = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["percent"] = findings.percent
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        summary=summary,
        reasons=findings.REASONS,
        thinned=[axis for axis in data["axes"] if len(axis["labels"]) < axis["size"]],
        data=data | {"summary": summary},
        style=(assets / "report.css").read_text("utf-8"),
        library=Path(str(library)).read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
    )
