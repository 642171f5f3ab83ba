"""The headline table, at small sizes."""

from types import SimpleNamespace

import pytest

from benchmarks.performance.headline import automatic, row, short_calls, streams, table

pytestmark = pytest.mark.slow

QUICK = SimpleNamespace(quick=True, data=None)


@pytest.mark.parametrize(("group", "count"), [(streams, 5), (short_calls, 2), (automatic, 3)])
def test_each_row_agrees(group, count, monkeypatch):
    monkeypatch.setattr(row, "MOST_ROUNDS", 1)
    assert [found.agrees for found in group.rows(QUICK)] == [True] * count


@pytest.mark.parametrize("agrees", [True, False])
def test_the_ratio_is_shown_and_a_wrong_answer_fails(agrees, monkeypatch, capsys):
    slow = row.Row("work", "peer", 2e-3, 0.1, "near", agrees)
    monkeypatch.setattr(table, "GROUPS", [SimpleNamespace(rows=lambda _: [slow])])
    assert table.headline(QUICK) is agrees
    verdict = "near" if agrees else "DIFFERS: near"
    assert f"| 2 ms | 100 ms | 1/50 | {verdict} |" in capsys.readouterr().out
