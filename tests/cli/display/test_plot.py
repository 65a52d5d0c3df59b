from datetime import date

from streamfit.cli.display.plot import draw
from streamfit.engine.bar import Bar
from streamfit.engine.series.series import replay
from streamfit.settings import Settings
from tests.support.bars import real


def test_the_forecast_and_its_band_are_drawn_and_a_flaw_is_marked(tmp_path):
    bars = [Bar(date.fromisoformat(t["date"]), t["high"], t["low"]) for t in real("IBM")[:40]]
    bars[30] = bars[30]._replace(high=900)
    settings = Settings(windows=(20,))
    draw(tmp_path / "a.svg", {"IBM": bars}, settings)
    *_, (last,) = replay("IBM", settings.spec("IBM"), bars)
    title = f"{last.forecast_21:.1%} ({last.forecast_low:.1%} to {last.forecast_high:.1%})"
    drawing = (tmp_path / "a.svg").read_text()
    assert all(label in drawing for label in (title, "90% band, 21 days", "<!-- flaw -->"))
