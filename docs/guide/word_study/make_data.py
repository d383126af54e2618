"""Simulates the six labs of the guide's page on a reviewer's questions. No real person is in them.

Priming raises a word's rating by 0.3 on average, more for some words than for others, and more
in people who are less anxious. It does not depend on sex.
"""

from pathlib import Path

import numpy as np
import pandas as pd

LABS = {"north": 28, "south": 36, "east": 24, "west": 40, "coast": 30, "hills": 32}
WORDS = [
    *("anchor", "bridge", "candle", "desert", "engine", "forest"),
    *("garden", "harbour", "island", "ladder", "mirror", "window"),
]


def main(folder: Path) -> None:
    random, count = np.random.default_rng(2), sum(LABS.values())
    anxiety = random.normal(size=count)
    answers = np.clip(np.rint(3 + 0.9 * anxiety + random.normal(0, 0.7, (4, count))), 1, 5)
    answers[2] = 6 - answers[2]  # The third question is worded the other way round.
    people = pd.DataFrame(
        {
            "id": 1001 + np.arange(count),
            "lab": np.repeat(list(LABS), list(LABS.values())),
            "sex": random.choice(["female", "male"], count),
            "checks_passed": random.choice([0, 1, 2], count, p=[0.08, 0.17, 0.75]),
            **{f"q{number}": row.astype(int) for number, row in enumerate(answers, 1)},
        }
    )
    person, word, is_primed = np.indices((count, len(WORDS), 2)).reshape(3, -1)
    effect = 0.3 + random.normal(0, 0.25, len(WORDS))[word] - 0.15 * anxiety[person]
    rating = 5 + random.normal(0, 0.6, count)[person] + random.normal(0, 0.4, len(WORDS))[word]
    rating += effect * is_primed + random.normal(size=len(person))
    trials = pd.DataFrame(
        {
            "id": people["id"].to_numpy()[person],
            "word": np.array(WORDS)[word],
            "prime": np.where(is_primed, "happy", "neutral"),
            "rating": rating.round(1),
        }
    )
    people.to_csv(folder / "people.csv", index=False)
    trials.to_csv(folder / "trials.csv", index=False)


if __name__ == "__main__":
    main(Path(__file__).parent)
