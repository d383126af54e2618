"""The one config that the user means, read afresh: nothing of the example is merged in."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from resi.collection.config.config_file import Config, check_config, read_config
from resi.collection.run.snakemake_state import SnakemakeState
from resi.files.paths import CONFIG_NAME
from resi.messages.errors import ConfigError

# `resi run` names the config this way, so that only our own strict loader ever opens it.
# The path is percent-encoded, because Snakemake reads the value as YAML.
CONFIG_PATH_KEY = "resi_config"


def config_of(snakemake: SnakemakeState, module_config: Mapping[str, Any]) -> Config:
    overrides = dict(module_config) if snakemake.is_module else snakemake.config_overrides
    named = os.fsdecode(unquote_to_bytes(str(overrides.pop(CONFIG_PATH_KEY, ""))))
    if snakemake.is_module:
        if overrides and not named:
            return check_config(overrides, Path("the module's config").absolute())
        return read_config(Path(named or CONFIG_NAME).absolute(), overrides)
    if len(files := snakemake.config_files) > 1:
        raise ConfigError("Give one config file: its paths are relative to its own folder.")
    return read_config(Path(named or next(iter(files), CONFIG_NAME)).absolute(), _plain(overrides))


def _plain(value: Any) -> Any:
    """Snakemake reads `--config allow_failures=true` as text."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
