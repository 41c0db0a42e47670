import pytest

import regem_cvx as rg
from validation.em.programs import PROGRAMS


@pytest.mark.parametrize("program", PROGRAMS)
def test_right_programs_pass(program):
    model, declared = PROGRAMS[program]
    assert rg.check_em(program, model, **declared, problems="ordinary").verdict == "correct"
