import pytest

from tests.reference.cases import cases_of, check_case


@pytest.mark.filterwarnings("ignore::resi.ResiWarning")
@pytest.mark.parametrize("case", cases_of("glm", "paper"))
def test_agrees_with_r(case):
    check_case(case)
