"""The words that publishers put in headers and dates, in the languages of the large markets."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Only the letters and digits, without case or accents: ``Clôture*`` is ``cloture``."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(filter(str.isalnum, letters)).casefold()


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


YEAR = _words("year yr yyyy jahr année an año ano anno jaar år rok год 年 年份 연도")
MONTH = _words("month mon mo mm monat mois mes mese maand månad miesiąc месяц 月 月份 월")
DAY = _words("day dd tag jour día giorno dag dzień день 日 일")
TIME = _words("time zeit uhrzeit heure hora ora tijd время 时间 時間 時刻")
DATE = (
    YEAR
    | MONTH
    | DAY
    | TIME
    | _words(
        """date dates datum data fecha dato tarih päivämäärä дата ημερομηνία 日期 交易日期 日付
        年月日 年月 날짜 일자
        datetime timestamp unix epoch period periode periodo week quarter dt caldt
        datadate tradedate tradingdate pricedate observationdate opentime asof asofdate monthend
        yyyymm yyyymmdd dtyyyymmdd yearmonth ym timeperiod handelstag"""
    )
)
# In order of preference, where a long table has several of them.
_ASSET = """permno ticker tickers symbol symbols sym tic asset assets stock security instrument ric
    isin cusip wkn gvkey code tscode stockcode assetid securityid secid symbole símbolo titre aktie
    wertpapier тикер 代码 股票代码 コード 銘柄 銘柄コード 종목 종목코드 fund name nom nombre
    company series variable 名称 id"""
ASSET = tuple(map(fold, _ASSET.split()))
ROW_NUMBER = _words("index idx row rownumber no nr num n id obs scenario state unnamed0 x t 序号")
PROBABILITY = _words("probability probabilities prob wahrscheinlichkeit probabilité")
SUMMARY = _words(
    """total totals subtotal grandtotal sum summe gesamt somme totale totaal итого всего 合计 合計
    합계 average avg mean mittelwert durchschnitt moyenne media promedio median min minimum max
    maximum std stdev stddev sd standarddeviation variance volatility count highest lowest cagr"""
)
UNIT = _words(
    """usd eur gbp gbx jpy chf cad aud cny hkd inr sek nok dkk krw brl rub percent pct inpercent
    prozent points pts index unit units shares"""
)
RISK_FREE = _words(
    """rf rfr rfrate riskfree riskfreerate riskfreereturn riskless tbill tbills tbillrate 3mtbill
    1mtbill 3monthtbill 1monthtbill treasurybill treasurybills tb3ms dtb3 risikofrei
    risikofreierzins sansrisque tauxsansrisque 无风险利率"""
)

# The fields of a quote table. Those that can give returns come first, the best at the top.
_FIELDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice
        adjclosingprice adjustedclosingprice adjcloseprice adjustedcloseprice totalreturnindex
        bereinigterschlusskurs adjschluss schlussbereinigt clôtureajustée coursajusté
        coursdeclôtureajusté cierreajustado cierreajus fechamentoajustado chiusuraaggiustata
        調整後終値 調整後終值 复权收盘价 수정종가""",
    "close": """close closelast closeprice closingprice closing pxlast schluss schlusskurs clôture
        fermeture cierre chiusura fechamento slot slotkoers slutkurs stängning zamknięcie kapanış
        закрытие 收盘 收盘价 收盤 收盤價 終値 종가""",
    "last": """last lastprice price prices nav settle settlement ltp dernier cours prix zuletzt
        letzter kurs preis último precio preço prezzo laatste koers senaste ostatnio şimdi цена
        价格 価格 基準価額 현재가""",
    "return": """return returns ret totalreturn simplereturn dailyreturn monthlyreturn logreturn
        logreturns logret rendite rendement rendimiento retorno rendimento доходность 收益率""",
    "raw": "prc prccd prccm",
    "open": """open openprice opening pxopen adjopen eröffnung eroeffnung erster eröffnungskurs ouv
        ouverture apertura abertura öppning otwarcie açılış откр открытие 开盘 开盘价
        開盤 始値 시가""",
    "high": """high highprice pxhigh adjhigh hoch tageshoch plushaut haut máximo máxima massimo hoog
        högsta najwyższy yüksek макс максимум 最高 最高价 高 高値 고가""",
    "low": """low lowprice pxlow adjlow tief tagestief plusbas bas mínimo mínima minimo laag lägsta
        najniższy düşük мин минимум 最低 最低价 低 安値 저가""",
    "volume": """volume volumes volumen adjvolume pxvolume totalvolume sharestraded turnover umsatz
        stücke volym wolumen hacim объём объем 成交量 成交额 交易量 出来高 거래량 marketcap
        openinterest openint""",
    "other": """vol change chg pctchange changepercent changepct percentchange variation var
        variación variazione veränderung änderung изм 涨跌幅 涨跌额 前日比 変化率 변동 dividend
        dividends dividendamount exdividend divcash splits stocksplits splitratio splitfactor
        splitcoefficient capitalgains vwap trades prevclose previousclose bid ask""",
}
_FIELD_OF = {word: name for name, words in _FIELDS.items() for word in _words(words)}
VALUE_FIELDS = ("adjusted", "close", "last", "return", "raw")

_ASIDE = re.compile(r"^\d\. |\([^()]*\)$|\[[^][]*\]$|[ _](usd|eur|gbp|jpy|chf|pct)$", re.IGNORECASE)


@lru_cache(maxsize=4096)
def keyword(header: str) -> str:
    """A header folded, without its numbering or unit: ``4. Close (USD)`` is ``close``."""
    return fold(_ASIDE.sub("", header.strip()[:200]))


def field_of(header: str) -> str | None:
    return _FIELD_OF.get(fold(header)) or _FIELD_OF.get(keyword(header))


def split_field(header: str) -> tuple[str, str] | None:
    """The asset and the field's own words, of a header such as ``AAPL.Adj Close``."""
    header = header[:200].strip("()")
    cuts = list(re.finditer(r"[\s._:,|/'(-]+", header))
    pairs = [(header[: cut.start()], header[cut.end() :]) for cut in cuts]
    # The longest field first, so that "Adj Close" is not taken for "Close".
    for asset, words in pairs + [(last, first) for first, last in reversed(pairs)]:
        if fold(words) in _FIELD_OF and fold(asset):
            return asset.strip("' "), words.strip("' ")
    return None


def is_known(header: str) -> bool:
    return keyword(header) in DATE or keyword(header) in ASSET or field_of(header) is not None


_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari январь января",
    "february februar février febrero febbraio fevereiro februari февраль февраля",
    "march märz maerz mrz mars marzo março maart mrt март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei maj май мая",
    "june juni juin junio giugno junho июнь июня",
    "july juli juillet julio luglio julho июль июля",
    "august août agosto augustus augusti август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october oktober octobre octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december dezember décembre diciembre dicembre dezembro декабрь декабря",
)
WEEKDAYS = _words(
    """monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri
    sat sun montag dienstag mittwoch donnerstag freitag samstag sonntag mo di mi do fr sa so lundi
    mardi mercredi jeudi vendredi samedi dimanche"""
)


@lru_cache(maxsize=512)
def month_of(word: str) -> int | None:
    """The month that a folded word names or abbreviates, if it is only one."""
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in _words(names))
    }
    return months.pop() if len(word) >= 3 and len(months) == 1 else None
