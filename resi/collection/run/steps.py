"""The steps of a run, one for each rule. They hand the heavy work to the workers."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from resi.collection.jobs import complaints
from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest, engine_digest
from resi.collection.planning.plan import Batch, Plan, PlannedFile, cache_states
from resi.collection.planning.work_files import cache_files, failed_file, read_statuses
from resi.collection.run.costs import RunProgress
from resi.collection.run.workers import WorkerError, Workers, processors
from resi.files import paths
from resi.files.writing import write_whole
from resi.messages.errors import ResiError
from resi.messages.notes import Group, Note
from resi.messages.progress import say
from resi.simulation.simulation_settings import read_settings

_PROGRESS_LABELS = {
    "pool": "Pooling",
    "html": "Writing the HTML",
    "pdf": "Writing the PDF",
    "docx": "Writing for Word",
}
CHANGED_MEANWHILE = "The studies or the config changed during the run. Run again."
_MOST_RESULTS = 12
_MOST_TO_ATTEND = 6
# Apart from the engine, only these files can change the simulation's numbers.
_SIMULATION_CODE = ("simulation/simulation_settings.py", "simulation/experiment.py")


class Steps:
    """The work of the rules that lead from a collection's study files to its reports."""

    def __init__(self, plan: Plan, workers: Workers, progress: RunProgress) -> None:
        self._plan, self._workers, self._progress = plan, workers, progress
        self._config = plan.config
        self._root = str(plan.config.root)
        self.warnings: list[str] = []

    def agree_on_coding(self, coding: str, threads: int, log: str) -> None:
        """Find the levels in each new or changed file, and agree on them across the collection."""
        # This imports pandas, for which a run with nothing to do should not wait.
        from resi.collection.jobs.agreement import codings_of

        sources = self._plan.sources
        files_read = count(1)
        progress = self._progress.of("survey", "Reading the studies")

        def summary_of(source: PlannedFile) -> Any:
            summary = work_files.read_json(source.column_summary)
            if summary is None or work_files.is_outdated(source.column_summary):
                try:
                    summary = self._workers.call("summarise_columns", log, **self._about(source))
                except WorkerError:
                    return []  # The file's analysis reports the fault, and the next run retries.
                if source.change_message:
                    return []
                work_files.write_compressed(source.column_summary, summary)
            progress(next(files_read) / len(sources))
            return summary

        with ThreadPoolExecutor(threads) as executor:
            codings = codings_of(self._config, list(executor.map(summary_of, sources)))
        in_use = {source.column_summary for source in sources}
        work_files.keep_only(work_files.COLUMN_SUMMARIES, in_use)
        fingerprints = [source.fingerprint for source in sources]
        work_files.write_compressed(Path(coding), dict(zip(fingerprints, codings, strict=True)))

    def _about(self, source: PlannedFile) -> dict[str, Any]:
        """Return the arguments that tell a worker which study file to read, and for what."""
        return {
            "source": source.spec,
            "root": self._root,
            "assignment": source.assignment.as_dict(),
        }

    def analyse(self, name: str, coding: str, manifest: str | Path, threads: int, log: str) -> None:
        """Analyse a batch's files one by one, so that a worker's death costs only one of them."""
        batch = self._plan.batches[name]
        agreed = self._read_coding(coding)
        codings = _coding_digests(batch, agreed)
        statuses = batch.reusable_statuses(codings)
        for source in batch.sources:
            key = source.fingerprint
            progress = self._progress.of(key, "Analysing the studies")
            if key in statuses:
                progress(1)
                continue
            arguments = {"codings": agreed[key], "threads": min(threads, processors())}
            try:
                answer = self._workers.call(
                    "analyse", log, progress, **self._about(source), **arguments
                )
                (statuses[key],) = read_statuses([answer])
                fault = source.change_message
            except WorkerError as error:
                fault = str(error)
            if fault:
                message = f"{fault} It is tried again on the next run."
                statuses[key] = failed_file(source.spec, self._config.models, message, retry=True)
            progress(1)
        content = {
            "sources": statuses,
            "codings": codings,
            "cache": cache_states(cache_files(list(statuses.values()))),
        }
        work_files.write_json(Path(manifest), content)

    def _read_coding(self, coding: str) -> dict[str, Any]:
        agreed = work_files.read_json(Path(coding))
        if not isinstance(agreed, dict) or any(
            source.fingerprint not in agreed for source in self._plan.sources
        ):
            Path(coding).unlink(missing_ok=True)
            raise ResiError(CHANGED_MEANWHILE)
        return agreed

    def merge(self, coding: str, index: str, threads: int, log: str) -> None:
        """Write the collection's tables, first redoing any batch that is outdated or damaged."""
        agreed = self._read_coding(coding)

        def has_old_coding(batch: Batch, manifest: Any) -> bool:
            return bool(manifest["codings"] != _coding_digests(batch, agreed))

        def has_lost_files(batch: Batch, manifest: Any) -> bool:
            return None in cache_states(manifest["cache"]).values()

        # A new study can change the collection's spelling or reference level for older ones.
        self._redo(has_old_coding, coding, threads, log)
        try:
            self._write_tables(index, log)
        except ResiError:
            # Reading the cache removes the files that turn out to be damaged.
            if not self._redo(has_lost_files, coding, threads, log):
                raise
            self._write_tables(index, log)
        work_files.keep_only(work_files.BATCHES, set(self._plan.manifests.values()))
        work_files.RECOMPUTE.unlink(missing_ok=True)
        self._progress.of("merge", "Merging")(1)

    def _redo(
        self, is_outdated: Callable[[Batch, Any], bool], coding: str, threads: int, log: str
    ) -> bool:
        """Analyse again each batch whose manifest `is_outdated`, and say whether there was any."""
        manifests = self._plan.manifests
        names = [
            name
            for name, batch in self._plan.batches.items()
            if is_outdated(batch, work_files.read_json(manifests[name]))
        ]

        def analyse(name: str) -> None:
            self.analyse(name, coding, manifests[name], threads=1, log=log)

        with ThreadPoolExecutor(threads) as executor:
            list(executor.map(analyse, names))
        return bool(names)

    def _write_tables(self, index: str, log: str) -> None:
        entries: dict[str, Any] = {}
        for manifest in self._plan.manifests.values():
            entries |= work_files.read_json(manifest)["sources"]
        statuses = read_statuses([entries[source.fingerprint] for source in self._plan.sources])
        statuses = complaints.with_name_faults(self._config, statuses)
        models = {model.name: model.as_dict() for model in self._config.models}
        work_files.write_json(Path(index), {"sources": statuses, "models": models})
        self._workers.call("merge", log, index=index)
        work_files.keep_only(work_files.STACKS, set(map(Path, cache_files(statuses))))
        write_whole(work_files.FAILURES, complaints.failure_summary(statuses))

    def write(self, step: str, index: str, log: str) -> None:
        """Write the pooled tables (step "pool") or a report (step "html", "pdf" or "docx")."""
        progress = self._progress.of(step, _PROGRESS_LABELS[step])
        progress(0)
        warnings = self._call_on_results(step, index, log)
        self.warnings.extend(warnings)
        progress(1)

    def sum_up(self, index: str, findings: str, log: str) -> None:
        """Write the text that ends each run to the file `findings`."""
        results, cautions = self._call_on_results("findings", index, log)
        cautions = msgspec.convert(cautions, list[tuple[str, Note | None]])
        statuses = read_statuses(work_files.read_json(Path(index))["sources"])
        serious = complaints.warnings(statuses, serious=True)
        write_whole(Path(findings), _findings_text(results, cautions, serious))

    def _call_on_results(self, task: str, index: str, log: str) -> Any:
        return self._workers.call(
            task, log, index=index, config=self._config.given, root=self._root
        )


def _coding_digests(batch: Batch, agreed: dict[str, Any]) -> dict[str, str]:
    """Return a fingerprint of how the collection codes each file's factors, by the file's own."""
    return {source.fingerprint: digest(agreed[source.fingerprint]) for source in batch.sources}


def _findings_text(
    results: list[str], cautions: list[tuple[str, Note | None]], warnings: list[Group]
) -> str:
    """Return the main results of a run and what needs attention, as text for the terminal.

    `cautions` are the report's, each with the note that it quotes. A report gives no advice and
    only the warnings of its focal effects, so the advice and the other `warnings` are added here.
    """
    attention = [text for text, _ in cautions]
    quoted_notes = [note for _, note in cautions]
    unquoted = []
    for group in warnings:
        if group.note in quoted_notes:
            place = quoted_notes.index(group.note)
            attention[place] = f"{attention[place]} {group.note.advice}".strip()
        else:
            unquoted.append(complaints.complaint(group))
    blocks = []
    for title, lines, most in (
        ("Main results:", results, _MOST_RESULTS),
        ("Needs attention:", [*unquoted, *attention], _MOST_TO_ATTEND),
    ):
        shown = lines[:most]
        if len(lines) > most:
            shown.append(f"and {len(lines) - most:,} more in the report.")
        if shown:
            blocks.append("\n  ".join([title, *shown]))
    return "\n\n".join(blocks)


class SimulationSteps:
    """The file names and the work of the rules that run the paper's simulation study."""

    def __init__(self, config: dict[str, Any], workers: Workers) -> None:
        self._config, self._workers = config, workers
        self._settings = read_settings(config)
        self._fingerprint = digest(engine_digest(*_SIMULATION_CODE), self._settings.per_scenario())[
            :10
        ]

    @property
    def pattern(self) -> str:
        """The path of a scenario's file, which is the same whichever other scenarios are run."""
        return (paths.SCENARIOS / f"{{scenario}}.{self._fingerprint}.json").as_posix()

    def scenario_files(self) -> list[str]:
        return [
            self.pattern.format(scenario=scenario.name) for scenario in self._settings.scenarios
        ]

    def minutes(self, wildcards: Any, attempt: int) -> int:
        settings = self._settings
        draws = settings.datasets * settings.replicates * len(settings.bootstraps)
        largest_n = max(scenario.n for scenario in settings.scenarios)
        return attempt * round(10 + draws * largest_n / 3e8)

    def run(self, scenario: str, path: str, log: str) -> None:
        self._workers.call("simulate", log, config=self._config, scenario=scenario, path=str(path))

    def write(self, form: str, log: str) -> None:
        arguments = {"form": form, "config": self._config, "files": self.scenario_files()}
        for warning in self._workers.call("simulation_output", log, **arguments):
            say(f"Warning: {warning}")
