import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import streamfit
from tests.support.bars import assert_expected, expected, real


def history(symbol, rows=None):
    """As yfinance's `Ticker.history` gives it."""
    frame = pd.DataFrame(real(symbol)[:rows]).rename(columns=str.title)
    index = pd.DatetimeIndex(frame.pop("Date")).tz_localize("Asia/Tokyo")
    return frame.set_axis(index).assign(**{"Adj Close": 1.0, "Volume": 5, "Stock Splits": 2.0})


def download(*symbols):
    """As `yfinance.download` gives it: NaN before a ticker's first day."""
    frames = {symbol: history(symbol).tz_localize(None) for symbol in symbols}
    wide = pd.concat(frames, axis=1, names=["Ticker", "Price"], sort=True)
    return wide.swaplevel(axis=1).sort_index(axis=1)[-230:]


def test_every_field_matches_the_reference():
    results = {}
    for symbol, window in {(symbol, window) for symbol, _, window in expected()}:
        frame = history(symbol)
        fitted = streamfit.fit(frame, window=window)
        assert fitted.index.equals(frame.index)
        assert list(fitted.columns) == list(streamfit.Result.model_fields)
        for row in fitted[1:].to_dict("records"):
            results[symbol, f"{row['date']:%Y-%m-%d}", window] = row
    assert_expected(results)


def test_a_download_of_one_ticker_gives_plain_columns():
    frame = download("IBM")
    fitted = streamfit.fit(frame, window=20)
    assert fitted["symbol"].iloc[-1] == "IBM"
    assert np.isnan(fitted["vol"].iloc[0])
    assert fitted["vol"].equals(streamfit.fit(frame.droplevel(1, axis=1), window=20)["vol"])
    assert list(streamfit.fit(frame.reset_index(), 20)["vol"][2:]) == list(fitted["vol"][2:])


@pytest.mark.filterwarnings("error")
def test_several_tickers_wide_either_way_round_or_long():
    frame = download("IBM", "FB")
    vols = streamfit.fit(frame, window=20)["vol"]
    assert vols.index.equals(frame.index)
    assert vols["FB"].count() == len(real("FB")) - 2
    assert vols["IBM"].equals(streamfit.fit(download("IBM"), window=20)["vol"])
    assert vols.equals(streamfit.fit(frame.swaplevel(axis=1), window=20)["vol"])
    stacked = streamfit.fit(frame.stack("Ticker"), window=20)["vol"].unstack()
    assert np.array_equal(stacked[vols.columns], vols, equal_nan=True)


def test_the_keys_of_a_concat_are_symbols():
    frames = {symbol: history(symbol, 30).rename_axis(None) for symbol in ("IBM", "AAPL")}
    fitted = streamfit.fit(pd.concat(frames), window=5)
    assert fitted.loc["IBM"]["vol"].equals(streamfit.fit(frames["IBM"], window=5)["vol"])


def test_a_time_column_merges_rows_into_their_day():
    days = pd.to_datetime(["2025-03-03", "2025-03-04", "2025-03-04"])
    frame = pd.DataFrame(
        {"Time": ["9:30", "9:30", "16:00"], "High": [3, 9, 5], "Low": [2, 6, 4]}, days
    )
    whole = pd.DataFrame({"High": [3, 9], "Low": [2, 4]}, days[:2])
    assert streamfit.fit(frame)["nu"].iloc[-1] == streamfit.fit(whole)["nu"].iloc[-1]


def test_newest_first_is_fitted_in_order_of_date():
    frame = history("IBM", 40)
    assert streamfit.fit(frame[::-1], window=5).equals(streamfit.fit(frame, window=5)[::-1])


def test_an_unusable_row_is_skipped_with_a_warning():
    frame = history("IBM", 30)
    frame.iloc[10, frame.columns.get_loc("Low")] = 0
    with pytest.warns(UserWarning, match='1 of 30 rows.*2000-03-15.*scale="price"'):
        fitted = streamfit.fit(frame, window=5)
    assert fitted.drop(frame.index[10]).equals(streamfit.fit(frame.drop(frame.index[10]), window=5))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop(columns="Low"), "needs High and Low"),
        (lambda frame: frame.reset_index(drop=True), "needs dates"),
        (lambda frame: pd.concat([frame, frame * 2]), "several symbols"),
        (lambda frame: frame.assign(Close=frame["Close"] * 0.8), "close lies well outside"),
        (lambda frame: frame.assign(high=1), "more than one high"),
        (lambda frame: frame.rename(columns={"High": "Low", "Low": "High"}), "below low"),
    ],
)
def test_a_frame_that_cannot_be_fitted_says_why(spoil, message):
    with pytest.raises(ValueError, match=message):
        streamfit.fit(spoil(history("IBM", 9)))


def test_an_empty_frame_gives_an_empty_one():
    assert streamfit.fit(history("IBM")[:0]).shape == (0, len(streamfit.Result.model_fields))


def test_the_library_imports_neither_pandas_nor_any_io():
    code = "import sys, streamfit; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "streamfit.frames" in loaded
    assert not loaded & {"pandas", "numpy", "sqlite3", "aiomqtt", "aiohttp"}
