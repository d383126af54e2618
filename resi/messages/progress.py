"""Showing the progress of long work and the time left. Short work shows nothing."""

import io
import shutil
import sys
import textwrap
import time
from pathlib import PureWindowsPath
from typing import Any, TextIO

_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BEFORE_LINES = 5.0
_SECONDS_BETWEEN_LINES = 10.0
_LEAST_TO_JUDGE = 0.03  # of the work, before which the time left would be a wild guess


class HeldOutput(io.StringIO):
    """A stand-in for standard error that holds back all output but resi's messages."""

    def __init__(self) -> None:
        super().__init__()
        self.terminal = sys.stderr


def _terminal() -> TextIO:
    return getattr(sys.stderr, "terminal", sys.stderr)


def say(line: str) -> None:
    """Print a line for the user on standard error, even while other output is held back."""
    print(wrapped(line) if _terminal().isatty() else line, file=_terminal(), flush=True)


class TerminalProgress:
    """A display of progress, to be called with the share of the work that is done.

    It shows one bar on a terminal, and a line from time to time elsewhere.
    """

    def __init__(self, label: str, as_bar: bool = True) -> None:
        self.label = label
        self._as_bar = as_bar and _terminal().isatty()
        self._started = time.monotonic()
        self._due = self._started + (_SECONDS_BEFORE_BAR if self._as_bar else _SECONDS_BEFORE_LINES)
        self._bar: Any = None

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if share >= 1:
            self.close()
        elif now >= self._due and share > 0:
            left = f"about {_duration((now - self._started) * (1 / share - 1))} left"
            left = left if share >= _LEAST_TO_JUDGE else "just started"
            self._due = now + (0.1 if self._as_bar else _SECONDS_BETWEEN_LINES)
            if self._as_bar:
                self._draw(share, left)
            else:
                say(f"{self.label}: {share:.0%} done, {left}")

    def _draw(self, share: float, left: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=1, file=_terminal(), leave=False, dynamic_ncols=True, bar_format=" "
            )
        self._bar.bar_format = f"{self.label:<22} {{percentage:3.0f}}%|{{bar}}| {left:<18}"
        self._bar.n = share
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def wrapped(text: str) -> str:
    """Wrap text to the terminal's width, so that no line breaks in mid-word. Paths stay whole."""
    width = min(shutil.get_terminal_size().columns, 120)
    lines = []
    for line in text.split("\n"):
        if not PureWindowsPath(line.lstrip()).root:  # This knows both /home and C:\Users.
            indent = "    " if line.startswith(" ") else ""
            line = textwrap.fill(
                line,
                width,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        lines.append(line)
    return "\n".join(lines)
