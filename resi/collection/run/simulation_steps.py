"""The simulation's share of a run: its files, and a step for each of its rules."""

from typing import Any

from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest, engine_digest, package_digest
from resi.collection.run.workers import Workers
from resi.files import paths
from resi.messages.progress import say
from resi.simulation.simulation_settings import read_settings

# The simulation's own code that bears on its numbers
_CODE = ("simulation/simulation_settings.py", "simulation/experiment.py")


class SimulationSteps:
    def __init__(self, config: dict[str, Any], workers: Workers) -> None:
        self._config, self._workers = config, workers
        self._settings = read_settings(config)
        self._fingerprint = digest(engine_digest(*_CODE), self._settings.per_scenario())[:10]

    @property
    def pattern(self) -> str:
        """A scenario's file. It does not depend on which other scenarios are asked for."""
        return str(paths.SCENARIOS / f"{{scenario}}.{self._fingerprint}.json")

    def scenario_files(self) -> list[str]:
        return [self.pattern.format(scenario=each.name) for each in self._settings.scenarios]

    def stamp(self, form: str) -> str:
        fingerprint = digest(package_digest(), self.scenario_files(), self._config.get("paper"))
        return str(work_files.stamp(f"simulation-{form}", fingerprint))

    def minutes(self, wildcards: Any, attempt: int) -> int:
        settings = self._settings
        draws = settings.datasets * settings.replicates * len(settings.bootstraps)
        return attempt * round(10 + draws * max(each.n for each in settings.scenarios) / 3e8)

    def run(self, scenario: str, path: str, log: str) -> None:
        self._workers.call("simulate", log, config=self._config, scenario=scenario, path=str(path))

    def write(self, form: str, log: str) -> None:
        arguments = {"form": form, "config": self._config, "files": self.scenario_files()}
        for warning in self._workers.call("simulation_output", log, **arguments):
            say(f"Warning: {warning}")
