import subprocess
import sys

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streamfit
from streamfit.ingest.frames.plain_rows import PlainRows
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
    assert "streamfit.batch_fit" in loaded
    assert not loaded & {"pandas", "numpy", "sqlite3", "aiomqtt", "aiohttp"}


def long_table():
    frames = [history(it, 30).tz_localize(None).assign(tic=it) for it in ("IBM", "AAPL")]
    return pd.concat(frames).reset_index().sort_values("Date", ignore_index=True)


@pytest.mark.filterwarnings("error")
def test_headings_are_known_as_in_a_file():
    frame = long_table()
    fitted = streamfit.fit(frame.rename(columns={"tic": "Symbol"}), 5)
    assert set(fitted["symbol"].dropna()) == {"IBM", "AAPL"}
    assert streamfit.fit(frame, 5).equals(fitted)
    german = {"Date": "Datum", "High": "Hoch", "Low": "Tief", "Open": "Erster", "Close": "Schluss"}
    texts = frame.assign(
        Date=frame["Date"].dt.strftime("%d.%m.%Y"),
        High=frame["High"].astype(str).str.replace(".", ","),
    )
    assert streamfit.fit(texts.rename(columns=german), 5).equals(fitted)


@pytest.mark.filterwarnings("error")
def test_a_users_own_columns_are_left_alone():
    frame = history("IBM", 30)
    own = frame.assign(Max=1, Min=0, name=frame.index.day_name(), time=range(30), x=[[1]] * 30)
    assert streamfit.fit(own, 5).equals(streamfit.fit(frame, 5))
    bare = frame.drop(columns="Close")
    with pytest.warns(UserWarning, match="'Price' was not taken for the close"):
        assert streamfit.fit(bare.assign(Price=1), 5).equals(streamfit.fit(bare, 5))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_the_kind_that_is_given_comes_back(convert):
    frame = long_table()
    frame.loc[20, ["High", "Low"]] = None
    frame.loc[41, "High"] *= 3
    given, wanted = convert(frame), streamfit.fit(frame, 5)
    fitted = streamfit.fit(given, 5)
    assert type(fitted) is type(given)
    rows = nw.from_native(fitted).rows(named=True)
    assert rows == [
        {
            name: None if pd.isna(cell) else cell.date() if isinstance(cell, pd.Timestamp) else cell
            for name, cell in row.items()
        }
        for row in wanted.to_dict("records")
    ]
    schema = nw.from_native(fitted).schema
    kinds = [schema[name] for name in ("flaw", "flaw_date", "ready", "n", "vol_rank")]
    assert kinds == [nw.String, nw.Date, nw.Boolean, nw.Int64, nw.Float64]
    assert rows[41]["flaw"] == "spike"
    assert nw.from_native(streamfit.fit(given[:0])).schema == schema


def test_tickers_in_flat_headings():
    ibm = history("IBM", 30).tz_localize(None)[["High", "Low"]]
    frame = ibm.add_prefix("IBM.").join((ibm * 2).add_prefix("ZZ."))
    wanted = streamfit.fit(ibm, 5)["vol"]
    assert streamfit.fit(frame, 5)["vol", "IBM"].equals(wanted)
    assert streamfit.fit(pl.from_pandas(frame.reset_index()), 5)["vol_IBM"][-1] == wanted.iloc[-1]


def test_what_is_no_frame_is_named():
    with pytest.raises(TypeError, match="not LazyFrame; collect it"):
        streamfit.fit(pl.LazyFrame({"High": [1]}))
    with pytest.raises(TypeError, match="not list"):
        streamfit.fit([])


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_a_time_in_utc_is_read_in_the_timezone(convert):
    local = history("IBM", 30)
    frame = convert(local.tz_convert("UTC").reset_index())
    with pytest.warns(UserWarning, match='a day early; if so, give timezone="Etc/GMT-9"'):
        streamfit.fit(frame)
    days = nw.from_native(streamfit.fit(frame, timezone="Asia/Tokyo"))["date"]
    assert f"{days[-1]:%F}" == f"{local.index[-1]:%F}"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calendar": "XNYS"},
        {"calendar": "24/7"},
        {"timezone": "Asia/Tokyo", "day_starts": "17:00"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:prices move on")
def test_each_row_has_the_result_that_rolling_fit_gives(options):
    stamps = pd.date_range("2025-03-06 00:10", periods=150, freq="67min")
    low = 100 + np.random.default_rng(1).normal(size=150).cumsum()
    frame = pd.DataFrame({"High": low + 1, "Low": low}, stamps)
    rolling = streamfit.RollingFit(3, **options)
    wanted = [rolling.update(*row) for row in frame.itertuples()]
    fitted = streamfit.fit(frame, 3, **options)
    counted = np.flatnonzero(fitted["n"].notna())
    assert len(counted) > 15
    for name in ("nu", "path_sigma", "vol_parkinson", "periods_per_year"):
        assert list(fitted[name].iloc[counted]) == [wanted[at][name] for at in counted]
    assert wanted[counted[-1]] == wanted[-1]


def test_a_split_needs_no_prices_and_a_zero_close_is_missing():
    days = pd.to_datetime(["2025-03-07", "2025-03-08", "2025-03-10"])
    frame = pd.DataFrame({"High": [102, None, 51], "Low": [98, None, 49], "Split": [0, 2, 0]}, days)
    assert list(streamfit.fit(frame)["path_nu"].fillna(9)) == [9, 9, 0]
    bare = history("IBM", 30).drop(columns="Close")
    assert streamfit.fit(bare.assign(Close=0)).equals(streamfit.fit(bare))


def test_warnings_and_refusals_are_the_files_in_a_frames_words():
    frame = history("IBM", 30)
    with pytest.warns(UserWarning, match="weekly.*periods_per_year=52"):
        streamfit.fit(frame[::5])
    with pytest.warns(UserWarning, match="comes again with other prices in row 30"):
        streamfit.fit(pd.concat([frame, frame[-1:] * 1.001]))
    with pytest.raises(ValueError, match=r"differ in 'kind' \('EQ', 'N5'\); keep one kind of row"):
        streamfit.fit(pd.concat([frame.assign(kind="EQ"), (frame[:1] * 9).assign(kind="N5")]))
    with pytest.raises(ValueError, match=r"cannot tell whether.*convert the column to dates"):
        streamfit.fit(frame[:2].set_axis(["03/04/2025", "03/05/2025"]))


def test_progress_is_shown_on_request(capsys):
    streamfit.fit(long_table())
    assert capsys.readouterr().err == ""
    streamfit.fit(long_table(), progress=True)
    assert "100%" in capsys.readouterr().err


def test_no_label_is_nan_in_pandas():
    fitted = streamfit.fit(history("IBM", 5))
    assert np.isnan([fitted["symbol"].iloc[-1], fitted["scale"].iloc[0]]).all()


@pytest.mark.parametrize(
    "own",
    [
        {"name": [[1]] * 31},
        {"name": [*"ab" * 15, "b"]},
        {"hedge_symbol": [*"ab" * 15, "b"]},
        {"Split": False},
        {"split note": "1,500"},
    ],
    ids=["lists", "vague", "qualified", "flags", "notes"],
)
def test_a_column_that_parts_no_dates_rows_changes_nothing(own):
    frame = history("IBM", 30).iloc[[*range(30), 29]]
    assert streamfit.fit(frame.assign(**own), 5).equals(streamfit.fit(frame, 5))


def test_a_vague_column_that_parts_a_dates_rows_is_the_symbol():
    frame = history("IBM", 30).iloc[[*range(16), *range(15, 30)]].assign(code=[1] * 16 + [2] * 15)
    assert set(streamfit.fit(frame, 5)["symbol"].dropna()) == {"1", "2"}


@pytest.mark.parametrize("stamps", ["naive", "aware", "dates", "text"])
def test_plain_rows_read_at_once_are_those_read_one_by_one(monkeypatch, stamps):
    frame = history("IBM", 60).assign(Split=0.0).sample(frac=1, random_state=1)
    spoilt = {
        "Open": [np.nan, 0, 999],
        "Low": [np.nan, -1, 999],
        "High": [np.inf],
        "Split": [2, -1],
    }
    cells = [(name, value) for name, values in spoilt.items() for value in values]
    for row, (name, value) in enumerate(cells):
        frame.iloc[row, frame.columns.get_loc(name)] = value
    days = frame.index.where(np.arange(60) != 20).where(
        np.arange(60) != 21, "2199-01-01 00:00+09:00"
    )
    kinds = {"naive": days.tz_localize(None), "dates": days.date, "text": days.strftime("%d.%m.%Y")}
    frame = frame.set_axis(pd.Index(kinds.get(stamps, days), name="Date"))

    def fitted():
        with pytest.warns(UserWarning) as caught:
            return streamfit.fit(frame, 5), [str(warning.message) for warning in caught]

    at_once, told = fitted()
    monkeypatch.setattr(PlainRows, "among", lambda *arguments: np.zeros(60, bool))
    singly, also_told = fitted()
    assert at_once.equals(singly) and told == also_told
    assert told[0].startswith("7 of 60 rows are unusable")
