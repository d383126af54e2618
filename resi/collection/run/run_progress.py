"""One measure of progress for a whole run, from a rough cost of each part that has work to do."""

import threading
from collections.abc import Callable

from resi.collection.planning.plan import Plan
from resi.messages.progress import TerminalProgress

# In plain analyses of a small study: the cost of a step, and its cost for each study
_COSTS = {
    "survey": (40, 0.5),
    "merge": (2, 0.3),
    "pool": (8, 0.5),
    "html": (50, 1),
    "pdf": (120, 0.3),
    "docx": (50, 0.3),
}


class RunProgress:
    def __init__(self, plan: Plan, as_bar: bool) -> None:
        self._plan, self._shown = plan, TerminalProgress("", as_bar)
        self._costs: dict[str, float] = {}
        self._done: dict[str, float] = {}
        self._total = self._spent = 0.0
        self._lock = threading.Lock()

    def expect(self, steps: list[str]) -> None:
        """These steps, and the analyses, unless they are up to date."""
        plan = self._plan
        for step in ("survey", *steps):
            if step in _COSTS and not plan.stamps[step].exists():
                self._costs[step] = _COSTS[step][0] + _COSTS[step][1] * len(plan.sources)
        for name, batch in plan.batches.items():
            if not plan.manifests[name].exists():
                self._costs |= {source.fingerprint: source.effort for source in batch.sources}
        self._total = sum(self._costs.values())

    def of(self, part: str, label: str) -> Callable[[float], None]:
        """To call with the share of a step, or of a file by its fingerprint, that is done."""

        def report(share: float) -> None:
            with self._lock:
                self._spent += self._costs.get(part, 0) * (share - self._done.get(part, 0))
                self._done[part], self._shown.label = share, label
                self._shown(min(self._spent / (self._total or 1), 0.99))

        return report

    def close(self) -> None:
        with self._lock:
            self._shown.close()
