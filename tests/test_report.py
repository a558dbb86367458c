import matplotlib as mpl
import pytest

from frd.report import STRICT, Report


@pytest.fixture
def report():
    with mpl.rc_context():  # a Report sets the project's style
        yield Report("00_toy")


def test_a_failed_claim_is_a_notice_that_names_it(report, shown, as_reader):
    with report.claims():
        assert report.name == "00_toy", "This one holds."
    assert shown == []
    with report.claims():
        raise AssertionError("The error is below 0.2.")
    (notice,) = shown
    assert "does not hold" in notice and "The error is below 0.2." in notice


@pytest.mark.parametrize("error", [AssertionError("A claim."), KeyError(40)])
def test_a_failed_claim_is_an_error_if_strict(report, monkeypatch, error):
    monkeypatch.setenv(STRICT, "1")
    with pytest.raises(type(error)), report.claims():
        raise error


def test_claims_bind_only_the_default_parameters(report, shown, monkeypatch):
    monkeypatch.setenv(STRICT, "1")
    report.parameters({"N": 8}, N=40)
    with report.claims():
        assert {8: 0.1}[40] < 0.2
    assert "could not be checked" in shown[-1] and "KeyError: 40" in shown[-1]
