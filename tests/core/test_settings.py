import re
from pathlib import Path

import pytest

import nixtla_e2etd
from nixtla_e2etd.core.settings import ADDITIONS, Settings


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_mistyped_addition_is_refused(preset):
    with pytest.raises(ValueError, match=r"'calendar'.*got 'typo'"):
        Settings(preset=preset).uses("typo")
    with pytest.raises(ValueError, match=r"`without`.*got 'typo'"):
        Settings(preset=preset, without=frozenset(["paths", "typo"]))


def test_an_ablation_turns_off_one_addition_and_the_paper_all():
    ablated = Settings(without=frozenset(["skew"]))
    assert [name for name in ADDITIONS if not ablated.uses(name)] == ["skew"]
    assert not any(map(Settings(preset="paper").uses, ADDITIONS))


def test_the_additions_are_those_that_the_code_asks_about():
    source = "".join(path.read_text() for path in Path(nixtla_e2etd.__file__).parent.rglob("*.py"))
    assert set(re.findall(r'\buses\(\s*"([^"]+)"', source)) == set(ADDITIONS)
