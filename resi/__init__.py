"""Robust effect sizes (RESI) with confidence intervals, for one study or many.

The names in ``__all__`` are the public interface; everything else in the package is private.
They load on first use, so that ``import resi`` and ``resi --help`` stay quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_EXPORTS = {
    "anoes": "resi.api.anoes",
    "compare": "resi.api.anoes",
    **dict.fromkeys(("Result", "load"), "resi.results.result"),
    **{
        name: "resi.inference.conversions"
        for other in ("chisq", "f", "t", "z", "d", "f2", "r2")
        for name in (f"{other}_to_resi", f"resi_to_{other}")
    },
    **dict.fromkeys(("pool", "meta_regression", "meta_analysis"), "resi.api.meta_analysis"),
    **dict.fromkeys(("power", "sample_size"), "resi.meta.power"),
    **dict.fromkeys(("Estimator", "Fits"), "resi.inference.contract"),
    "SNAKEFILE": "resi.files.paths",
    "ResiError": "resi.messages.errors",
    "ResiWarning": "resi.messages.errors",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'resi' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
