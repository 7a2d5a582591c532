"""A store's report: summary.json, and one HTML file that works offline."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.replacing import replacing
from sweep.report.analysis import findings
from sweep.report.analysis.asymptotes import swept_parameters
from sweep.report.analysis.bottleneck_survey import BottleneckSurvey
from sweep.report.analysis.bottlenecks import THRESHOLD, Candidates
from sweep.report.analysis.error_survey import ErrorSurvey
from sweep.report.analysis.sectors import limit_summary
from sweep.report.analysis.slab import read_slab
from sweep.report.page.html import render_page
from sweep.report.page.plotted import Plotted
from sweep.report.results import Results
from sweep.store.audit_record import read_audit
from sweep.store.location import Folder, Location

TOLERANCE = 0.01


@dataclass(frozen=True)
class Report:
    page: Path
    summary: dict[str, Any]


def default_folder(location: Location) -> Path:
    """Beside a local store; in the working folder for a remote one."""
    name = location.address.rpartition("/")[2].removesuffix(".zarr") + "-report"
    return location.path.with_name(name) if isinstance(location, Folder) else Path(name)


def write_report(
    location: Location, folder: Path, *, threshold: float = THRESHOLD, tolerance: float = TOLERANCE
) -> Report:
    """One pass over the store, in bounded memory."""
    results = Results(location)
    candidates = Candidates.of(results.stations, results.description)
    bottlenecks, errors = (
        BottleneckSurvey(results, candidates, threshold),
        ErrorSurvey(results, tolerance),
    )
    study = bottlenecks.study
    plotted, has_loads = Plotted(results, candidates, study, threshold), False
    for box in results.boxes():
        slab = read_slab(results, candidates, box)
        has_loads |= slab.loads is not None
        for survey in (bottlenecks, errors, plotted):
            survey.add(slab)
    summary = {
        "name": results.dataset.attrs["name"],
        "points": math.prod(results.shape),
        "axes": dict(zip(results.axes, results.shape, strict=True)),
        "has_swept_parameters": bool(swept_parameters(study, results.description)),
        "reference": results.reference,
        "tolerance": tolerance,
        "solvers": errors.solvers(),
        "opened": errors.opened_summary(),
        "bottlenecks": bottlenecks.summary() if has_loads else None,
        "limit": limit_summary(results, candidates, study) if bottlenecks.has_limit else None,
        "audit": read_audit(location, results.manifest),
        "notes": results.description.notes,
    }
    summary["findings"] = findings.findings(summary)
    texts = {
        "summary.json": json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False),
        "report.html": render_page(summary, plotted.data()),
    }
    for name, text in texts.items():
        with replacing(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")
    return Report(folder / "report.html", summary)
