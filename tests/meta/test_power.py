"""Expected values are from R's pchisq and qchisq."""

import numpy as np
import pytest

from resi.cli.main import main
from resi.messages.errors import OptionError
from resi.meta.power import power, sample_size


def test_power_matches_r():
    assert power(0.25, 100) == power(-0.25, 100) == pytest.approx(0.7054180011)
    assert power(0.15, 500, df=3, alpha=0.01) == pytest.approx(0.6132999945)
    assert power([0, 5], 10**12).tolist() == pytest.approx([0.05, 1])


def test_sample_size_matches_r():
    found = sample_size([0.25, 0.1, 0.4], [0.8, 0.9, 0.95], [1, 1, 4], [0.05, 0.05, 0.001])
    assert found.tolist() == [126, 1051, 199]


def test_sample_size_is_the_smallest_that_reaches_the_power():
    random = np.random.default_rng(0)
    resi, goal = random.uniform(0.01, 0.8, 200), random.uniform(0.5, 0.999, 200)
    df = random.integers(1, 30, 200)
    n = sample_size(resi, goal, df)
    assert (power(resi, n, df) >= goal).all()
    assert (power(resi, n - 1, df) < goal).all()


@pytest.mark.parametrize(
    "given",
    [{"resi": 0}, {"resi": "big"}, {"power": 80}, {"power": 0.01}, {"df": 1.5}, {"alpha": 5}],
)
def test_bad_input_is_refused(given):
    with pytest.raises(OptionError):
        sample_size(**{"resi": 0.2} | given)


def test_command(capsys):
    assert main(["power", "0.25", "-0.1", "--power", "0.8", "0.9"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert (lines[1][3], lines[4][3]) == ("126", "1051")
    assert main(["power", "0.25", "--n", "100"]) == 0
    assert "0.705" in capsys.readouterr().out
    assert main(["power", "0.25", "--power", "80"]) == 1
    assert "not a percentage" in capsys.readouterr().err
