"""A warning about a result, from wherever on the way it was noticed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """`str(note)` is all of it, for whoever runs the analysis. A report shows the message alone."""

    flag: str  # the cause, in a word or two
    message: str  # what was found, and what that does to the numbers
    advice: str = ""  # what to change in the file or the config
    column: str = ""  # the column concerned, if it is one

    def __str__(self) -> str:
        return f"{self.message} {self.advice}".strip()
