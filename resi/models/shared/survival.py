"""The outcome of a survival model, with the checks that all of them need."""

from dataclasses import dataclass

from resi.messages.errors import ConstantOutcomeError, DataError
from resi.messages.notes import Note
from resi.models.family_table import INTERCEPT
from resi.models.model_data import ModelData
from resi.tables.arrays import Array, Mask

_FEWEST_EVENTS = 10
_FEWEST_EVENTS_PER_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class Survival:
    start: Array | None  # (n,): a row is at risk after its start, up to and at its stop
    stop: Array
    event: Mask
    notes: tuple[Note, ...]


def survival_of(data: ModelData) -> Survival:
    response = data.response
    if response.form != "Surv":
        raise DataError(
            f"The {data.options.family} family needs an outcome such as Surv(time, status), not "
            f"'{response.name}'."
        )
    *starts, stop, status = response.columns.T
    if starts:
        response.require(starts[0] < stop, "each row must stop after it starts")
    else:
        response.require(
            stop >= 0, "a time cannot be negative. If that is a code for missing, declare it"
        )
    events = int(status.sum())
    if not events:
        raise ConstantOutcomeError(
            f"No events: '{response.name}' is censored in every row used. Check how the status is "
            "coded, and any filter."
        )
    size = sum(name != INTERCEPT for name in data.parts[0].names)
    notes: tuple[Note, ...] = ()
    if events < max(_FEWEST_EVENTS, _FEWEST_EVENTS_PER_COEFFICIENT * size):
        message = (
            f"There are only {events} events for {size} coefficients, so the robust covariance "
            "may be too small and the effect sizes too large."
        )
        notes = (Note("few_events", message),)
    return Survival(starts[0] if starts else None, stop, status > 0, notes)


def monotone_likelihood(name: str, columns: str) -> str:
    return (
        f"Monotone likelihood: '{name}' has no finite estimate along {columns}, as when a level "
        "has no events or has all the earliest. Merge rare levels, or remove that predictor."
    )
