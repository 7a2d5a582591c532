"""`auto`: at each point, the most exact solver that takes the model and fits the budget."""

from solvers.contract.interface import NoOptions, Solver
from solvers.contract.measures import MARGINS
from solvers.exact.cheapest import EXACT

AUTO = Solver(
    name="auto",
    kind="default",
    summary="exact within the budget, else integral, else cavity",
    accuracy_rank=5,
    options=NoOptions,
    accepts=EXACT.accepts,
    candidates=("exact", "integral", "cavity"),
    follows_budget=True,
    gives=EXACT.gives | {"method", *MARGINS},
)
