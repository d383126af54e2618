"""The reliability of scores in each study, and warnings about items that run against the rest."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.results.collection_record import CollectionRecord
from resi.results.status import Reliability
from resi.tables.table import Score

_FEWEST_ROWS = 4
# These two are in standard errors of Fisher's z. Every item of every study is looked at, so a
# single study must stand out further than a finding over all studies.
_CLEARLY_NEGATIVE, _CLEARLY_APART = 2.0, 3.5
# By flag: what may be wrong with an item, and how to mend it
_CAUSES = {
    "item_not_reversed": (
        "may not have been reversed",
        "in `derive`, as in 6 - {item} for answers from 1 to 5",
    ),
    "item_coded_otherwise": (
        "may be coded the other way round there",
        "with `recode` in that study's entry",
    ),
}


def reliabilities(model: str, scores: Iterable[Score]) -> Iterator[Reliability]:
    """Yield Cronbach's α = J/(J − 1)·(1 − tr(C)/ΣC) of each score of J items with covariance C.

    A score that reaches a model through several columns counts each of its rows once.
    """
    merged: dict[str, Score] = {}
    for score in scores:
        earlier = merged.setdefault(score.name, score)
        if earlier.values is score.values:
            merged[score.name] = score._replace(rows=score.rows | earlier.rows)
    for name, items, values, rows in merged.values():
        complete = values[:, rows & np.isfinite(values).all(axis=0)]
        count, n = complete.shape
        if n < _FEWEST_ROWS or not (total := (covariance := np.cov(complete)).sum()) > 0:
            yield Reliability(model, name, items, n)
            continue
        variances = covariance.diagonal()
        with_rest = covariance.sum(axis=0) - variances
        products = variances * (total - variances - 2 * with_rest)
        # An item that does not vary goes neither with the rest nor against it.
        item_rest = with_rest / np.sqrt(np.where(products > 0, products, np.inf))
        alpha = count / (count - 1) * (1 - variances.sum() / total)
        yield Reliability(model, name, items, n, float(alpha), tuple(item_rest.round(3).tolist()))


def by_score(collection: CollectionRecord) -> dict[str, dict[str, Reliability]]:
    """Each score's reliability by study, among the rows of the first model that uses it there."""
    scores: dict[str, dict[str, Reliability]] = defaultdict(dict)
    for study in collection.studies:
        for row in study.reliability:
            if row.item_rest:
                scores[row.score].setdefault(study.name, row)
    return scores


def item_notes(collection: CollectionRecord) -> Iterator[Note]:
    """Warn of each item that correlates negatively with the rest of its score."""
    for score, by_study in by_score(collection).items():
        by_item: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)
        for study, row in by_study.items():
            # One reversed item can drag the others just below 0, so only the worst count.
            lowest = min(row.item_rest)
            for item, correlation in zip(row.items, row.item_rest, strict=True):
                by_item[item][study] = 0.0 if lowest / 2 < correlation < 0 else correlation, row.n
        alike: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for item, correlations in by_item.items():
            flag, where = _finding(correlations)
            # Faults that are confined to different studies have nothing to do with each other.
            alike[flag, where if flag == "item_coded_otherwise" else ""][item] = where
        for (flag, _), found in alike.items():
            if flag:
                yield from _notes(flag, score, found, len(by_item))


def _finding(by_study: dict[str, tuple[float, int]]) -> tuple[str, str]:
    """Judge one item from its correlation with the rest in each study, and the rows behind that.

    Return a flag, which is "" for a sound item, and the words that say where the fault lies.
    """
    r, n = np.transpose(list(by_study.values()))
    z, weights, is_negative = np.arctanh(r.clip(-0.999, 0.999)), n - 3, r < 0
    if is_negative.mean() > 0.5 and weights @ z < -_CLEARLY_NEGATIVE * np.sqrt(weights.sum()):
        where = f" in {is_negative.sum():,} of {len(r):,} studies" if len(r) > 1 else ""
        return "item_not_reversed", where
    if not is_negative.all():
        usual = np.average(z[~is_negative], weights=weights[~is_negative])
        errors = np.sqrt(1 / weights + 1 / weights[~is_negative].sum())
        is_apart = is_negative & (usual - z > _CLEARLY_APART * errors)
        if studies := [study for study, apart in zip(by_study, is_apart, strict=True) if apart]:
            return "item_coded_otherwise", f" in {quoted(studies)}, unlike in the other studies"
    return "", ""


def _notes(flag: str, score: str, found: dict[str, str], count: int) -> Iterator[Note]:
    """Warn of the items `found` among a score's `count`, each of which comes with its place."""
    cause, mend = _CAUSES[flag]
    if 2 * len(found) > count:
        # With half of the items the wrong way round, all run against the rest. Reversing them all
        # would mend nothing.
        item, where = next(iter(found.items()))
        yield Note(
            flag,
            f"In the score '{score}', most items correlate negatively with the rest{where}. About "
            f"half of them {cause}, which would make the score wrong.",
            f"Read the items, and reverse those that run the other way {mend.format(item=item)}.",
            score,
        )
        return
    for item, where in found.items():
        yield Note(
            flag,
            f"In the score '{score}', '{item}' correlates negatively with the other items{where}. "
            f"It {cause}, which would make the score wrong.",
            f"If so, reverse it {mend.format(item=item)}.",
            score,
        )
