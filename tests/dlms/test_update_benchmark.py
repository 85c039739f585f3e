import pytest

from meterseal._bench import update


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(update, "IMAGE_BYTES", 3 * 1536)
    monkeypatch.setattr(update, "_ROUNDS", 1)


def test_it_reports_every_figure(cli):
    figures = cli("bench update --json")
    assert (figures["blocks"], figures["bare_image_seconds"], figures.pop("gurux_not_run")) == (3, 0.2, None)
    assert figures["line_ratio"] == pytest.approx(figures["seconds"] / 0.2, abs=0.04)
    assert {"window_7_ratio", "stop_and_wait_ratio", "tenfold_time_ratio", "tenfold_memory_ratio"} < set(figures)
    assert None not in figures.values()


@pytest.mark.parametrize(("lookup", "reason"), [("_find_driver", "in a checkout"), ("find_spec", "not installed")])
def test_it_says_why_gurux_was_not_run(cli, monkeypatch, lookup, reason):
    monkeypatch.setattr(update, lookup, lambda *_: None)
    figures = cli("bench update --json")
    assert figures["gurux_speedup"] is None
    assert reason in figures["gurux_not_run"]
