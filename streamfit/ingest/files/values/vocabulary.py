"""The words that head columns and name months, in the main market languages.

Case and accents do not matter, and `_` joins the words of one name.
"""

NAMES: dict[str, tuple[str, ...]] = {
    # Within a role, a name in an earlier string beats one in a later string.
    "high": (
        """high highest hi max maximum hoch hochst hochstkurs tageshoch hoog hoogste haut plus_haut
        maximo maxima alto massimo najwyzszy maksimum maks hogsta hogst hoy hoyeste hoj hojeste ylin
        yuksek en_yuksek tertinggi cao cao_nhat макс максимум
        最高 最高价 最高價 最高指數 最高指数 高 高值 高値 고가""",
        "h hgh hgprc askhi",
    ),
    "low": (
        """low lowest lo min minimum tief tiefst tiefstkurs tagestief laag laagste bas plus_bas
        minimo minima bajo najnizszy lagsta lagst lav laveste alin
        dusuk en_dusuk terendah thap thap_nhat мин минимум
        最低 最低价 最低價 最低指數 最低指数 低 安值 安値 저가""",
        "l lw lwprc bidlo",
    ),
    "open": (
        """open opening eroffnung eroffnungskurs eroffn erster ouverture ouv apertura abertura
        otwarcie oppning oppningskurs oppen apning abning avaus acilis pembukaan mo mo_cua
        откр открытие 开盘 开盘价 開盤 開盤價 開盤指數 开盘指数 始值 始値 시가""",
        "o opn opnprc first premier",
    ),
    "close": (
        """close closing close_last schluss schlusskurs slot slotkoers cloture fermeture cierre
        fechamento chiusura zamkniecie stangning stangningskurs slutkurs sluttkurs kapanis
        penutupan dong_cua закр закрытие cls clsprc 收盘 收盘价 收盤 收盤價 收盤指數 收盘指数
        終值 終値 종가""",
        """last zuletzt letzter laatste dernier ultimo ostatnio senaste siste sidste viimeisin son
        simdi terakhir lan_cuoi""",
        "c",
        "price prc ltp settle settlement kurs koers cours precio preco prezzo цена",
    ),
    "date": (
        """date trade_date trading_date trading_day datum data fecha dato paivamaara tarih tanggal
        ngay дата 日期 交易日期 日付 日付け 年月日 날짜 일자""",
        """datetime date_time timestamp time_stamp open_time time_open start start_time day tag
        trad_dt trd_dd yyyymmdd dtyyyymmdd dtyymmdd gmt_time local_time 日時""",
        "unix unix_timestamp epoch ts t dt",
    ),
    "time": ("time zeit uhrzeit tijd heure hora ora czas godzina saat время 时间 時間 時刻 시간",),
    "symbol": (
        """symbol symbols ticker tickers ticker_symbol stock_symbol sym tic simbolo symbole тикер
        tckr_symb 股票代码 证券代码 代码 股票代號 證券代號 銘柄コード コード 종목코드""",
        """pair instrument product_id ts_code stock_code code stock asset security isin wkn secid
        permno""",
        "name s",
    ),
    "split": ("split",),
}

FILLERS = """price prices pric px day daily rate kurs koers cours precio preco prezzo цена gia de
di"""
"""Words that add nothing to a price's name, as in `High Price`."""

VOLUMES = """volume vol volumen wolumen qty quantity shares tottrdqty stuck stucke объем 成交量
成交股數 出来高 거래량"""
"""Words that mark the amount traded."""

LABELS = "code type kind class series group board segment token strike expiry maturity"
"""Words that make a number a label of the security, not an amount."""

ADJUSTED = "adj adjusted ajustado ajuste bereinigt 复权 調整後"

DECOYS = """52 52w 52wk w wk week weeks weekly month year yr ytd ath all prev previous pre prior
change chg pct percent vol volume time date limit band"""
"""Words that make a price something other than the day's own, as in `52 Week High`."""

NO_TICKERS = """week weeks weekly month monthly year yearly ytd mtd lifetime prev previous prior
change percent volume date limit price prices daily"""
"""Words that keep their meaning even beside tickers, unlike `ALL`, `W`, `DAY` and `PX`."""

ZONES = {
    "Australia/Sydney": "aest aedt australian_eastern_time",
    "Pacific/Auckland": "nzst nzdt",
    "America/New_York": "et est edt eastern_time",
    "America/Chicago": "ct cdt central_time",
    "America/Los_Angeles": "pst pdt pacific_time",
    "Europe/Berlin": "cet cest",
    "Europe/Athens": "eet eest",
    "Europe/Moscow": "msk",
    "Asia/Tokyo": "jst",
    "Asia/Seoul": "kst",
    "Asia/Hong_Kong": "hkt",
    "Asia/Singapore": "sgt",
}
"""Short names of zones, of which the first to match counts. CST, IST and BST are ambiguous."""

MONTHS = (
    "january januar janner januari janvier enero janeiro gennaio sty oca янв",
    "february februar februari fevrier febrero fevereiro febbraio lut sub фев",
    "march marz maerz mrz maart mrt mars marzo marco мар",
    "april avril abril aprile kwi nis апр",
    "may mai mei mayo maio maggio maj май мая",
    "june juni juin junio junho giugno cze haz июн",
    "july juli juillet julio julho luglio lip tem июл",
    "august augustus aout agosto sie agu авг",
    "september septembre septiembre setembro settembre wrz eyl сен",
    "october oktober octobre octubre outubro ottobre paz eki окт",
    "november novembre noviembre novembro lis kas ноя",
    "december dezember decembre diciembre dezembro dicembre gru ara дек",
)
