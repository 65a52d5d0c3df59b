import re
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


def test_five_symbols_get_a_row_each_and_stay_legible_on_a_screen(tmp_path):
    bars = [Bar(date.fromisoformat(t["date"]), t["high"], t["low"]) for t in real("IBM")[:30]]
    draw(tmp_path / "a.svg", {f"S{n}": bars for n in range(5)}, Settings(windows=(20,)))
    drawing = (tmp_path / "a.svg").read_text()
    points = map(float, re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', drawing).groups())
    shrunk_to_fit = min(pixels / size for pixels, size in zip((1920, 1080), points, strict=True))
    assert 10 * shrunk_to_fit >= 11, "the 10-point labels need about 11 pixels"
    assert all(f"S{n}: the last" in drawing for n in range(5))
    assert drawing.count("<!-- fitted path -->") == 1
