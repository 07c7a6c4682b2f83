"""The same table, saved in many ways."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from tests.tables.samples import CLEAN, DATES, PRICES, RETURNS, assert_right, body


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


SEMICOLONS = "Date;A;B\n"
FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped(prices=CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,\t"),
    "markdown": "|Date|A|B|\n|---|---|---|\n" + body("| {d} | {a} | {b} |"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "decimal comma": SEMICOLONS + body("{d};{a};{b}", number=german),
    "quoted decimal comma": "Date,A,B\n" + body('{d},"{a}","{b}"', number=german),
    "thousands": "Date,A,B\n" + body('"{d}","{a}","{b}"', number="{:,.2f}".format),
    "swiss": SEMICOLONS + body("{d};CHF {a};{b}", number=lambda x: f"{x:_.2f}".replace("_", "’")),
    "french": SEMICOLONS
    + body("{d};{a} €;{b} €", number=lambda x: german(x).replace(".", "\u202f")),
    "euro in cp1252": (SEMICOLONS + body("{d};{a}\xa0€;{b} €", number=german)).encode("cp1252"),
    "dollars": "Date,A,B\n" + body("{d}, ${a}, US${b}"),
    "exponents": "Date,A,B\n" + body(number="{:.10E}".format),
    "titles": 'Prices, in 2021\nSource,Vendor\nRows,4\nAs of,2021-05-01\n"Fee",0.25\n\n' + CLEAN,
    "title without a gap": "My 2 funds,,\nSource,Vendor,\n" + CLEAN,
    "long preamble": "Some prose, of 2021.\n" * 300 + CLEAN,
    "empty rows and columns": ",,,,\n,Date,,A,B,\n\n" + body(",{d},,{a},{b},\n,,,,,"),
    "footer": CLEAN + "\nSource: a vendor, 2021\n2021-05-01\n",
    "summary": CLEAN + "Average,1020.51,20.72\nTotal,1,2\n",
    "remark": CLEAN.replace("2021-03", "# a remark, with commas, in it\n2021-03"),
    "page break": CLEAN.replace("2021-03", "Date,A,B\n2021-03"),
    "stacked": CLEAN + "\nVolumes\nDate,A,B\n" + body("{d},1,2"),
    "stacked and wider": CLEAN + "Date,X,Y,Z\n" + body("{d},1,2,3"),
    "group row": ",Stocks,Stocks\n" + CLEAN,
    "unit row": "Date,A,B\n,USD,EUR\n" + body(),
    "row numbers": ",Date,A,B\n" + body("{i},{d},{a},{b}"),
    "named row numbers": "Nr.,Date,A,B\n" + body("{n}7,{d},{a},{b}"),
    "R": '"Date","A","B"\n' + body('"{n}","{d}",{a},{b}'),
    "R with dates as row names": "A,B\n" + body(),
    "dates last": "A,B,Date\n" + body("{a},{b},{d}"),
    "text column": "Date,Note,A,B\n" + body("{d},fine,{a},{b}"),
    "calendar columns": "Year,Date,A,B,Month\n" + body("2021,{d},{a},{b},{n}"),
    "year, month and day": "Year,Month,Day,A,B\n" + body(date="%Y,%m,%d"),
    "newest first": "Date,A,B\n" + "".join(body().splitlines(True)[::-1]),
    "long": "Date,Ticker,Close\n" + body("{d},A,{a}\n{d},B,{b}"),
    "long, unknown words": "wer,wann,was\n" + body("A,{d},{a}") + body("B,{d},{b}"),
    "long quotes": "Date,Open,Close,Adj Close,Volume,Currency,Name\n"
    + body("{d},5.5,6.5,{a},9,USD,A\n{d},5.5,6.5,{b},9,USD,B"),
    "fields over tickers": "Price,Volume,Volume,Close,Close\nTicker,A,B,A,B\nDate,,,,\n"
    + body("{d},7,8,{a},{b}"),
    "tickers over fields": "Ticker,A,A,B,B\nPrice,Close,Adj Close,Adj Close,Low\nDate,,,,\n"
    + body("{d},7.5,{a},{b},8.5"),
    "merged tickers": ",A,,B,\nDate,Open,Close,Open,Close\n" + body("{d},7.5,{a},8.5,{b}"),
    "merged fields": ",Close,,Open,\nDate,A,B,A,B\n" + body("{d},{a},{b},7.5,8.5"),
    "one field": ",A,B\nDates,PX_LAST,PX_LAST\n" + body(),
    "joined fields": "Date,A.Close,A.Adjusted,A.Volume,B.Adjusted\n" + body("{d},3.5,{a},9,{b}"),
    "joined, field first": "Date,Adj Close_A,Adj Close_B,Volume_A,Volume_B\n"
    + body("{d},{a},{b},8,9"),
    "long with a column of fields": "Date,Ticker,Field,Value\n"
    + body("{d},A,volume,9\n{d},A,close,{a}\n{d},B,close,{b}\n{d},B,volume,8"),
    "volume beside an asset": "Date,A,A Volume,B\n" + body("{d},{a},9,{b}"),
    "side by side": "Date,A,,Date,B\n" + body("{d},{a},,{d},{b}"),
    "transposed": pd.DataFrame(PRICES.T, ["A", "B"], DATES.strftime("%Y-%m-%d")).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, read):
    assert_right(read(FORMS[form]))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
        *("%b %d, %Y", "%d %B %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日", "%Y. %m. %d."),
        *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT16:00:00.000Z", "%m/%d/%Y 4:00 PM", "%d.%m.%y"),
    ],
)
def test_date_spelling(spelling, read):
    assert_right(read("Date,A,B\n" + body('"{d}",{a},{b}', date=spelling)))


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y.%m"])
def test_a_month_is_dated_by_its_last_day(spelling, read):
    returns = read("Date,A,B\n" + body(date=spelling))
    assert_right(returns, dated=False)
    assert list(returns.index.strftime("%m-%d")) == ["02-28", "03-31", "04-30"]


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["44225", "44253", "44286"], "2021-03-31"),
        (["1611878400", "1614297600", "1617148800"], "2021-03-31"),
        (["1611878400000", "1614297600000", "1617148800000"], "2021-03-31"),
        (["2020Q4", "2021-Q1", "Q2 2021"], "2021-06-30"),
        (["2021-W01", "2021-W02", "2021-W03"], "2021-01-22"),
        (["29. Jan. 2021", "26. Feb. 2021", "31. März 2021"], "2021-03-31"),
        (["30 juin 2021", "30 juil. 2021", "31 août 2021"], "2021-08-31"),
        (["1990.08", "1990.09", "1990.1"], "1990-10-31"),
        (["11/30/99", "12/31/99", "01/31/00"], "2000-01-31"),
    ],
)
def test_other_dates(cells, last, read):
    returns = read("Date,A\n" + "".join(f"{cell},{50 + i}.5\n" for i, cell in enumerate(cells)))
    assert (len(returns), returns.index[-1]) == (2, pd.Timestamp(last))


@pytest.mark.parametrize(
    "names",
    [
        ("NA", "NULL"),
        ("NAN", "INF"),
        ("7203", "0005"),
        ("2020", "2021"),
        ("LOW", "OPEN"),
        ("Total", "T"),
        ("Société Générale", "トヨタ"),
        ("Top 10 % firms", "=1+1"),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_names_stay_names(names, long, read):
    a, b = names
    wide = f"Date,{a},{b}\n" + body()
    text = "Ticker,Date,Price\n" + body(a + ",{d},{a}") + body(b + ",{d},{b}") if long else wide
    assert_right(read(text), names)


def test_tickers_that_are_also_fields(read):
    returns = read("Date,NAV,LOW,KO,GE,T\n" + body("{d},{a},{b},{a}1,{b}2,{b}3"))
    assert list(returns) == ["NAV", "LOW", "KO", "GE", "T"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("Société Générale", "Münchener Rück")),
        ("cp1250", ("Żywiec", "Spółka Łódź")),
        ("cp1251", ("Газпром", "Сбербанк")),
        ("gbk", ("贵州茅台", "中国平安")),
        ("cp932", ("トヨタ自動車", "ソニー")),
        ("cp949", ("삼성전자", "현대차")),
    ],
)
def test_a_code_page_is_guessed_aloud(encoding, names, read):
    data = (f"Date,{names[0]},{names[1]}\n" + body()).encode(encoding)
    assert_right(read(data, warns=f"read as {encoding}"), names)
    assert_right(read(data, encoding=encoding), names)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Open,High,Low,Close,Adj Close,Volume", "{d},1.5,2.5,1.5,2.5,{a},9"),
        ("Date,Volume,Close*,Adj Close**", "{d},9,2.5,{a}"),
        ("date,1. open,4. close,5. adjusted close,6. volume", "{d},1.5,2.5,{a},9"),
        ("<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>", "{d},000000,1.5,{a},9"),
        ("Date,Price,Open,Vol.,Change %", "{d},{a},1.5,3.2M,-1.5%"),
        ("Datum,Erster,Hoch,Tief,Schlusskurs,Stücke", "{d},1.5,2.5,1.5,{a},9"),
        ("Fecha,Último,Apertura,Máximo,Mínimo", "{d},{a},1.5,2.5,1.5"),
        ("日期,开盘,收盘,最高,最低,成交量", "{d},1.5,{a},2.5,1.5,9"),
        ("Date,Symbol,Prev Close,Last,Close,Turnover", "{d},A,1.5,2.5,{a},9"),
        ("Date,Close (USD)", "{d},{a}"),
        (",,Adj\nDate,Close,Close", "{d},2.5,{a}"),
    ],
)
def test_quotes_give_the_adjusted_close_or_else_the_close(header, row, read):
    assert_right(read(f"{header}\n{body(row)}", name="A.csv"), ["A"])


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("A,B\n", "{a},{b}", "AB"),
        (",A,B\n", "{i},{a},{b}", "AB"),
        ("scenario,A,B\n", "s{n},{a},{b}", "AB"),
        ("0,1\n", "{a},{b}", "01"),
        ("", "{a},{b}", ["asset 1", "asset 2"]),
        ("A\n", "{a}", "A"),
    ],
)
def test_tables_without_dates(header, row, names, read):
    assert_right(read(header + body(row)), names, dated=False)


@pytest.mark.parametrize("minus", ["-{}", "−{}", "({})", "{}-"])
@pytest.mark.parametrize("percent", ["%", " %", ""])
def test_negative_percentages(minus, percent, read):
    def number(x):
        return (minus if x < 0 else "{}").format(f"{abs(100 * x):.1f}".replace(".", ",")) + percent

    rows = zip(DATES[1:], RETURNS, strict=True)
    text = SEMICOLONS + "".join(f"{d:%d.%m.%Y};{number(a)};{number(b)}\n" for d, (a, b) in rows)
    assert_right(read(text))


def test_one_column_with_decimal_commas(read):
    assert_right(read("A\n0,1\n-0,2\n0,25\n"), "A", dated=False)


def test_day_numbers_under_an_unknown_header(read):
    rows = zip((44225, 44253, 44286, 44316), PRICES[:, 0], strict=True)
    assert_right(read("Päivä,A\n" + "".join(f"{day},{price}\n" for day, price in rows)), "A")


@pytest.mark.parametrize("separator", [",", "  "])
@pytest.mark.parametrize("between", ["", "Annual\n,A,B"])
def test_a_short_monthly_table_over_an_annual_one(separator, between, read):
    text = f",A,B\n202102,10,-5\n202103,-20,5\n202104,25,20\n{between}\n2021,10.5,19.7\n2022,1,2"
    returns = read(text.replace(",", separator))
    assert_right(returns, dated=False)
    assert returns.attrs["frequency"] == "monthly"


def test_months_written_as_decimal_numbers(read):
    returns = read(",A,B\n202102.0,10,-5\n202103,-20,5\n202104.0,25,20\n")
    assert returns.index[0] == pd.Timestamp("2021-02-28")


def test_portfolios_named_low_and_high(read):
    returns = read("Date,Small,Small Low,Small High\n" + body("{d},{a},{b},{b}5"))
    assert list(returns) == ["Small", "Small Low", "Small High"]


def workbook(path, rows, number_format="General"):
    book = openpyxl.Workbook()
    book.active.title = "About"
    book.active.append(["Prices of 2021"])
    sheet = book.create_sheet("Data")
    for r, row in enumerate(rows, 3):
        for c, value in enumerate(row, 2):
            cell = sheet.cell(r, c, value)
            if isinstance(value, float):
                cell.number_format = number_format
    book.save(path)
    return path


def test_workbook(tmp_path, read):
    rows = [["Date", "A", 7203], *([d, *p] for d, p in zip(DATES, PRICES.tolist(), strict=True))]
    path = workbook(tmp_path / "book.xlsx", rows)
    assert_right(read(path), ["A", "7203"])
    assert_right(read(path, sheet=2), ["A", "7203"])
    with pytest.raises(ValueError, match=r"no sheet 'Other'.*'About', 'Data'"):
        read(path, sheet="Other")


def test_cells_shown_as_percentages_hold_fractions(tmp_path, read):
    rows = [[d, *r] for d, r in zip(DATES[1:], RETURNS.tolist(), strict=True)]
    path = workbook(tmp_path / "b.xlsx", [["Date", "A (%)", "B"], *rows], "0.0%")
    assert_right(read(path), ["A (%)", "B"])
