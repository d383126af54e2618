"""A near name is offered only for a likely slip."""

import pytest

from resi.messages.errors import suggest

CHOICES = ["binomial", "tan", "log", "mean", "age", "x", "reaction_time", "score 1", "score 2"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("binomal", "'binomial'"),
        ("bionmail", "'binomial'"),
        ("binom", "'binomial'"),
        ("lgo", "'log'"),
        ("AGE ", "'age'"),
        ("age_years", "'age'"),
        ("ReactionTime", "'reaction_time'"),
        ("time.reaction", "'reaction_time'"),
        ("score", "'score 1' or 'score 2'"),
    ],
)
def test_a_slip(typed, meant):
    assert suggest(typed, CHOICES) == f"Did you mean {meant}?"


@pytest.mark.parametrize("typed", ["multinomial", "rank", "median", "logit", "y", "sex", ""])
def test_another_word_gets_the_choices(typed):
    assert suggest(typed, CHOICES).startswith("Choose from 'binomial', 'tan'")
