"""The steps of a run, one for each rule. They hand the heavy work to the workers."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from resi.collection.coding.agreement import codings_of
from resi.collection.jobs import complaints
from resi.collection.jobs.complaints import failure_summary, with_name_faults
from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest
from resi.collection.planning.plan import Batch, Plan, PlannedFile, cache_states
from resi.collection.planning.status import cache_files, failed_file, read_statuses
from resi.collection.run.ending import findings_text
from resi.collection.run.run_progress import RunProgress
from resi.collection.run.workers import WorkerError, Workers, processors
from resi.files.writing import write_whole
from resi.messages.errors import ResiError
from resi.messages.notes import Note

_TASKS = {
    "pool": "Pooling",
    "html": "Writing the HTML",
    "pdf": "Writing the PDF",
    "docx": "Writing for Word",
}


class Steps:
    def __init__(self, plan: Plan, workers: Workers, progress: RunProgress) -> None:
        self._plan, self._config, self._workers = plan, plan.config, workers
        self._models = {model.name: model.as_dict() for model in plan.config.models}
        self._root, self._progress = str(plan.config.root), progress
        self.warnings: list[str] = []

    def agree_on_coding(self, coding: str, threads: int, log: str) -> None:
        """Find the levels in each new or changed file, and agree on them across the collection."""
        sources, done = self._plan.at_work(self._plan.sources), count(1)
        progress = self._progress.of("survey", "Reading the studies")

        def profile(source: PlannedFile) -> Any:
            found = work_files.read_json(source.profile)
            if found is None or work_files.is_outdated(source.profile):
                try:
                    found = self._workers.call("profile", log, **self._about(source))
                except WorkerError:
                    return []  # its own job reports that, and both are tried again
                if source.changed:
                    return []
                work_files.write_packed(source.profile, found)
            progress(next(done) / len(sources))
            return found

        with ThreadPoolExecutor(threads) as pool:
            codings = codings_of(self._config, list(pool.map(profile, sources)))
        work_files.keep_only(work_files.COLUMN_PROFILES, {source.profile for source in sources})
        fingerprints = [source.fingerprint for source in sources]
        work_files.write_packed(Path(coding), dict(zip(fingerprints, codings, strict=True)))

    def _about(self, source: PlannedFile) -> dict[str, Any]:
        return {
            "source": source.spec,
            "root": self._root,
            "assignment": source.assignment.as_dict(),
        }

    def analyse(self, name: str, coding: str, manifest: str | Path, threads: int, log: str) -> None:
        """Analyse a batch's files one by one, so that a worker's death costs only one of them."""
        batch, agreed, statuses = self._plan.batches[name], self._read_coding(coding), {}
        for source in self._plan.at_work(batch.sources):
            key = source.fingerprint
            progress = self._progress.of(key, "Analysing the studies")
            arguments = {"codings": agreed[key], "threads": min(threads, processors())}
            try:
                answer = self._workers.call(
                    "analyse", log, progress, **self._about(source), **arguments
                )
                (statuses[key],) = read_statuses([answer])
                fault = source.changed
            except WorkerError as error:
                fault = str(error)
            if fault:
                message = f"{fault} It is tried again on the next run."
                statuses[key] = failed_file(source.spec, self._config.models, message, retry=True)
            progress(1)
        content = {
            "sources": statuses,
            "codings": _codings(batch, agreed),
            "cache": cache_states(cache_files(list(statuses.values()))),
        }
        work_files.write_json(Path(manifest), content)

    def _read_coding(self, coding: str) -> dict[str, Any]:
        agreed = work_files.read_json(Path(coding))
        if not isinstance(agreed, dict) or any(
            s.fingerprint not in agreed for s in self._plan.sources
        ):
            Path(coding).unlink(missing_ok=True)
            raise ResiError("The studies or the config changed during the run. Run again.")
        return agreed

    def merge(self, coding: str, index: str, threads: int, log: str) -> None:
        manifests, agreed = self._plan.manifests, self._read_coding(coding)
        # A new study can change the collection's spelling or reference level for older ones.
        self._redo(
            lambda batch, content: content["codings"] != _codings(batch, agreed),
            coding,
            threads,
            log,
        )
        try:
            self._write_tables(index, log)
        except ResiError:
            # Reading the cache removes the files that turn out to be damaged.
            if not self._redo(
                lambda _, content: None in cache_states(content["cache"]).values(),
                coding,
                threads,
                log,
            ):
                raise
            self._write_tables(index, log)
        work_files.keep_only(work_files.BATCHES, set(manifests.values()))
        work_files.RECOMPUTE.unlink(missing_ok=True)
        self._progress.of("merge", "Merging")(1)

    def _redo(self, is_outdated: Any, coding: str, threads: int, log: str) -> bool:
        manifests = self._plan.manifests
        names = [
            n
            for n, batch in self._plan.batches.items()
            if is_outdated(batch, work_files.read_json(manifests[n]))
        ]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda name: self.analyse(name, coding, manifests[name], 1, log), names))
        return bool(names)

    def _write_tables(self, index: str, log: str) -> None:
        entries: dict[str, Any] = {}
        for manifest in self._plan.manifests.values():
            entries |= work_files.read_json(manifest)["sources"]
        sources = with_name_faults(
            self._config, read_statuses([entries[s.fingerprint] for s in self._plan.sources])
        )
        work_files.write_json(Path(index), {"sources": sources, "models": self._models})
        self._workers.call("merge", log, index=index)
        work_files.keep_only(work_files.STACKS, set(map(Path, cache_files(sources))))
        write_whole(work_files.FAILURES, failure_summary(sources))

    def pool(self, index: str, log: str) -> None:
        self.warnings += self._on_results("pool", index, log)

    def render(self, form: str, index: str, log: str) -> None:
        self.warnings += self._on_results(form, index, log)

    def sum_up(self, index: str, findings: str, log: str) -> None:
        results, attention = self._workers.call(
            "findings", log, index=index, config=self._config.given, root=self._root
        )
        sources = read_statuses(work_files.read_json(Path(index))["sources"])
        serious = complaints.warnings(sources, serious=True)
        attention = msgspec.convert(attention, list[tuple[str, Note | None]])
        write_whole(Path(findings), findings_text(results, attention, serious))

    def _on_results(self, step: str, index: str, log: str) -> list[str]:
        progress = self._progress.of(step, _TASKS[step])
        progress(0)
        warnings = self._workers.call(
            step, log, index=index, config=self._config.given, root=self._root
        )
        progress(1)
        return list(warnings)


def _codings(batch: Batch, agreed: dict[str, Any]) -> str:
    return digest([agreed[source.fingerprint] for source in batch.sources])
