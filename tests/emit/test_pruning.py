"""Source without the branches that some facts rule out does what the whole does, where those facts hold."""

import itertools
from types import SimpleNamespace

import pytest

from symadj.emit.pruning import pruned

WHOLE = '''
def run(plan, log):
    """Größe: places count bytes."""
    spare = "é" + str(log)
    if plan.first:  # a remark
        # why
        log.append(spare)
        if not plan.second:
            return "early"
    elif plan.second and log:
        log.append(2)
    elif log is None:
        log = [3]
    else:
        log.append(4)
    for each in plan.rows:
        log.append(each)
    for each in range(2):
        if plan.first and plan.second:
            log += [each for each in plan.rows]
    if log.append(5) or plan.first:
        log.append("é" if plan.second else (6 if plan.first else 7))
    if (count := len(log)) and plan.second:
        log.append(8)
    log.append(any(each > 0 for each in plan.rows) or plan.first or sum(each for each in plan.rows))
    return count, {each: 0 for each in log if plan.second}
'''


def outcome(source, plan):
    namespace, log = {}, [0]
    exec(source, namespace)
    return namespace["run"](plan, log), log


@pytest.mark.parametrize("values", list(itertools.product([False, True], [False, True], [(), (1, 2)])))
def test_it_does_the_same_with_any_of_the_facts(values):
    plan = dict(zip(("first", "second", "rows"), values, strict=True))
    for count in range(4):
        for known in itertools.combinations(plan, count):
            source = pruned(WHOLE, {f"plan.{name}": bool(plan[name]) for name in known})
            assert outcome(source, SimpleNamespace(**plan)) == outcome(WHOLE, SimpleNamespace(**plan)), source


def test_a_branch_takes_its_comments_and_its_variables_along():
    source = pruned(WHOLE, {"first": False, "second": False, "rows": False})
    assert not any(word in source for word in ("spare", "why", "early", "range(2)", "append(2)"))
    assert "# why" in pruned(WHOLE, {"first": True})


def test_unused_methods_go():
    source = "class Box:\n    def kept(self):\n        return 1\n\n    @property\n    def gone(self):\n        return 2"
    assert pruned(source, {}, {"gone"}) == "class Box:\n    def kept(self):\n        return 1"
