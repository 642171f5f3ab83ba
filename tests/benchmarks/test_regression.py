import pytest

from benchmarks import regression

SMALL = ["--scale", "0.05", "--repeats", "1"]


def test_the_synthetic_cases_agree_with_their_peers(capsys):
    assert regression.main(SMALL) == 0
    assert capsys.readouterr().out.count("| ok |") == 3


def test_the_svm_agrees_with_piqp(shared, capsys):
    assert regression.main([*SMALL, "--cases", "svm", "--adult", str(shared / "data/svm/a9a")]) == 0
    assert capsys.readouterr().out.count("| ok |") == 1


def test_a_wrong_answer_fails_the_check(capsys):
    case = regression.lasso(None, 0.05)
    assert not regression.compare(case._replace(solve=lambda: 1.1 * case.solve()), 1)
    assert "DIFFERS" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--cases", "svm"], "needs --adult"), (["--scale", "0"], "above 0")]
)
def test_bad_arguments_are_explained(arguments, message, capsys):
    with pytest.raises(SystemExit):
        regression.main(arguments)
    assert message in capsys.readouterr().err
