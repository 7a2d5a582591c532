"""Single points of a study's grid: what they set, and which one stands for the whole."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.numerics.arrays import Floats
from sweep.bad_input import BadInputError
from sweep.study.grid.axis import Axis
from sweep.study.study import Study
from sweep.study.text.expressions import parse


def closed_chains(study: Study) -> list[int]:
    return [i for i, chain in enumerate(study.model.spec.chains) if chain.arrival_rate is None]


def shares(study: Study, mix: Axis) -> Floats:
    """(mix, closed chain)"""
    weights = mix.settings["mix"][:, closed_chains(study)]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float64)


def settings_at(study: Study, index: Sequence[int]) -> dict[str, Any]:
    """The axes' values, with a mix as its shares and a case or sample with its parameters."""
    found: dict[str, Any] = {}
    for axis, position in zip(study.axes, index, strict=True):
        one = part_of(axis, [position])
        found[axis.name] = one.labels.tolist()[0]
        for name, values in one.settings.items():
            if name != axis.name or name == "mix":
                found[name] = (shares(study, one) if name == "mix" else values).tolist()[0]
    return found


def shown(value: Any) -> str:
    """A setting, as people read it."""
    if isinstance(value, list):
        return " / ".join(f"{share:.3g}" for share in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def described(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {shown(value)}" for name, value in settings.items())


def part_of(axis: Axis, positions: Any) -> Axis:
    return Axis(
        axis.name, axis.labels[positions], {n: v[positions] for n, v in axis.settings.items()}
    )


def only(study: Study, index: Sequence[int]) -> Study:
    """The study of just one of its points."""
    axes = tuple(part_of(axis, [i]) for axis, i in zip(study.axes, index, strict=True))
    return replace(study, axes=axes)


def own_populations(study: Study) -> Floats | None:
    """Of the closed chains as the model has them, if it does."""
    if not study.model.has_populations:
        return None
    axes = [a for a in study.axes if not a.settings.keys() <= {*study.parameters}]
    axes = [a for a in axes if not a.settings.keys() & {"population", "mix"}]
    try:
        found = study.model.populations(axes, [slice(1)] * len(axes))
    except (BadInputError, KeyError):
        return None
    return found.reshape(-1)[closed_chains(study)].astype(np.float64)


def nearest_to_model(study: Study) -> tuple[int, ...]:
    """The position nearest to the model as it is written; the middle where that says nothing."""
    own = own_populations(study)
    defaults = dict(study.parameters)
    if own is not None and own.any():
        defaults["population"] = own.sum()
    index = []
    for axis in study.axes:
        distance = np.zeros(axis.size)
        if axis.name == "mix":
            given = shares(study, axis)
            aim = own / own.sum() if own is not None and own.all() else 1 / given.shape[1]
            distance = ((given - aim) ** 2).sum(axis=1) + 2 * (given == 0).sum(axis=1)
        elif axis.name != "cases":
            for name, values in axis.settings.items():
                middle = np.sort(values)[axis.size // 2]
                aim = defaults.get(name, middle)
                # A model written for the lightest load of its sweep says little about the sweep.
                if name == "population" and aim <= values.min() + np.ptp(values) / 20:
                    aim = middle
                distance += ((values - aim) / (np.ptp(values) or 1)) ** 2
        index.append(int(distance.argmin()))
    return tuple(index)


def time_unit(study: Study) -> str | None:
    """Seconds, if some time is written with a unit. Otherwise only its author knows."""
    names = [*study.document.get("parameters", {}), *(n for a in study.axes for n in a.settings)]

    def has_unit(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(has_unit, value.values() if isinstance(value, dict) else value))
        try:
            return isinstance(value, str) and parse(value).with_periods(names).has_unit
        except ValueError:
            return False

    written = [study.document.get(key) for key in ("model", "parameters", "sweep")]
    return "s" if has_unit(written) else None
