"""Price files in the layouts of real markets. The prices are made up."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd


def price(time):
    """Per MWh. It spells its day and hour by the clock, and is higher in the second run of a repeated hour."""
    return 10 * time.day + time.hour / 4 + 500 * time.fold


@dataclass(frozen=True)
class Slot:
    start: pd.Timestamp
    end: pd.Timestamp
    number: int
    price: float

    @property
    def utc(self):
        return self.start.tz_convert("UTC")

    @property
    def comma(self):
        return str(self.price).replace(".", ",")

    @property
    def ending(self):
        return self.start.hour + 1


def slots(first_day, days, zone, minutes):
    first, last = (pd.Timestamp(first_day) + pd.Timedelta(days=k) for k in (0, days))
    times = list(pd.date_range(first.tz_localize(zone), last.tz_localize(zone), freq=f"{minutes}min"))
    found = []
    for start, end in itertools.pairwise(times):
        number = found[-1].number + 1 if found and found[-1].start.day == start.day else 1
        found.append(Slot(start, end, number, price(start)))
    return found


@dataclass(frozen=True)
class Market:
    """`rows` gives the lines of a slot, or `whole` those of all. `choice` is what must be passed to read it."""

    zone: str
    head: str
    rows: Callable | None
    choice: dict = field(default_factory=dict)
    minutes: int = 60
    foot: str = ""
    backwards: bool = False
    whole: Callable | None = None

    def text(self, first_day, days=3):
        every = slots(first_day, days, self.zone, self.minutes)
        lines = self.whole(every) if self.whole else [self.rows(slot) for slot in every]
        return "\n".join([self.head, *(lines[::-1] if self.backwards else lines), self.foot])


def _by_day(every):
    return [[slot for slot in every if slot.start.day == day] for day in dict.fromkeys(s.start.day for s in every)]


def _us(time):
    return f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M:%S %p}"


BERLIN, LONDON, EASTERN, CENTRAL = "Europe/Berlin", "Europe/London", "America/New_York", "America/Chicago"
CAISO = (
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MARKET_RUN_ID,LMP_TYPE,POS,MW,GROUP",
    lambda s: "\n".join(
        f"{s.utc:%FT%T}-00:00,{s.end.tz_convert('UTC'):%FT%T}-00:00,{s.start:%F},{25 if s.start.fold else s.ending},"
        f"0,TH_NP15_GEN-APND,DAM,{kind},1,{value},1"
        for kind, value in (("MCC", 0.5), ("LMP", s.price))
    ),
)
MARKETS = {
    "ENTSO-E": Market(
        BERLIN,
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"',
        lambda s: (
            f'"{s.start:%d.%m.%Y %H:%M} - {s.start.tz_localize(None) + pd.Timedelta("1h"):%d.%m.%Y %H:%M}",'
            f'"{s.price}","EUR"'
        ),
    ),
    "ENTSO-E by quarters": Market(
        BERLIN,
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)",
        lambda s: "\n".join(
            f"{s.start:%d/%m/%Y %T (%Z)} - {s.end:%d/%m/%Y %T (%Z)},BZN|DE-LU,Sequence {k},{s.price * k},,"
            for k in (1, 2)
        ),
        {"where": {"Sequence": "Sequence 1"}, "column": "Day-ahead Price"},
        15,
    ),
    "Nord Pool": Market(
        BERLIN,
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)",
        lambda s: f"{s.start:%d.%m.%Y %T};{s.end:%d.%m.%Y %T};1,5;{s.comma}",
        {"column": "NO2 Price (EUR)"},
    ),
    "Nord Pool's archive": Market(
        BERLIN,
        "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2026;;;\n;Hours;SYS;SE1",
        lambda s: f"{s.start:%d-%m-%Y};{s.start:%H}\xa0-\xa0{s.ending % 24:02d};{s.comma};",
        {"column": "SYS"},
    ),
    "SMARD": Market(
        BERLIN,
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Austria [€/MWh] Original resolutions",
        lambda s: f"{s.start:%b %d, %Y %I:%M %p};{s.end:%b %d, %Y %I:%M %p};{s.price};-",
        {"column": "Germany/Luxembourg"},
    ),
    "Energinet": Market(
        BERLIN,
        "HourUTC;HourDK;PriceArea;SpotPriceEUR",
        lambda s: f"{s.utc:%F %R};{s.start:%F %R};DK1;{s.comma}\n{s.utc:%F %R};{s.start:%F %R};DK2;7",
        {"time_column": "HourDK", "where": {"PriceArea": "dk1"}},
        backwards=True,
    ),
    "OMIE": Market(
        BERLIN, "MARGINALPDBC;", lambda s: f"{s.start:%Y;%m;%d};{s.number};9;{s.price};", {"column": "1"}, 15, "*"
    ),
    "GME": Market(BERLIN, "Data;Ora;PUN", lambda s: f"{s.start:%Y%m%d};{s.number};{s.comma}"),
    "days down and hours across": Market(
        BERLIN,
        "Delivery day,Area," + ",".join(f"Hour {k}" for k in range(1, 26)),
        None,
        {"where": {"Area": "B"}},
        whole=lambda every: [
            f"{day[0].start:%F},{area}," + ",".join(str(s.price * k) for s in day)
            for day in _by_day(every)
            for area, k in (("A", 2), ("B", 1))
        ],
    ),
    "Elexon": Market(
        LONDON,
        "StartTime,SettlementDate,SettlementPeriod,Price,Volume",
        lambda s: f"{s.utc:%FT%TZ},{s.start:%F},{s.number},{s.price},1200",
        {"column": "Price"},
        30,
    ),
    "Octopus Agile": Market(
        LONDON,
        "value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method",
        lambda s: f"1,{s.price},{s.utc:%FT%TZ},{s.end.tz_convert('UTC'):%FT%TZ},",
        {"column": "value_inc_vat", "timezone": LONDON},
        30,
        backwards=True,
    ),
    "Agile with no header": Market(
        LONDON, "", lambda s: f"{s.utc:%FT%TZ},{s.start:%R},C,London,{s.price}", {"time_column": "1"}, 30
    ),
    "PJM": Market(
        EASTERN,
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,type,total_lmp_da,row_is_current",
        lambda s: "\n".join(
            f"{_us(s.utc)},{_us(s.start)},{k},{name},,ZONE,{s.price * k},True" for k, name in ((1, "PECO"), (2, "BGE"))
        ),
        {"time_column": "datetime_beginning_ept", "where": {"pnode_name": "PECO"}, "column": "total_lmp_da"},
    ),
    "NYISO": Market(
        EASTERN,
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"',
        lambda s: f'"{s.start:%m/%d/%Y %R}","CAPITL",61757,3,1\n"{s.start:%m/%d/%Y %R}","N.Y.C.",61761,{s.price},1',
        {"where": {"Name": "N.Y.C."}, "column": "LBMP"},
    ),
    "ISO New England": Market(
        EASTERN,
        '"C","Day-Ahead Energy Market Hourly LMP Report"\n"C","Report generated: 01/14/2026 13:01:23 EST"\n'
        '"H","Date","Hour Ending","Location ID","Location Name","Locational Marginal Price"\n'
        '"H","Date","String","String","String","Number"',
        lambda s: f'"D","{s.start:%m/%d/%Y}","{s.ending:02d}{"X" * s.start.fold}","4000",".H.INTERNAL_HUB",{s.price}',
        {"column": "Locational Marginal Price"},
        foot='"T","72 lines"',
    ),
    "CAISO": Market("America/Los_Angeles", *CAISO, {"where": {"LMP_TYPE": "LMP"}, "column": "MW"}, backwards=True),
    "CAISO from GMT": Market(
        "America/Los_Angeles", *CAISO, {"where": {"LMP_TYPE": "LMP"}, "column": "MW", "timezone": "America/Los_Angeles"}
    ),
    "ERCOT": Market(
        CENTRAL,
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda s: "\n".join(
            f"{s.start:%m/%d/%Y},{s.ending:02d}:00,{hub}, {value},{'NY'[s.start.fold]}"
            for hub, value in (("HB_NORTH", s.price), ("HB_WEST", 4))
        ),
        {"where": {"SettlementPoint": "HB_NORTH"}},
    ),
    "ERCOT in real time": Market(
        CENTRAL,
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,Settlement Point Price",
        lambda s: f"{s.start:%m/%d/%Y},{s.ending},{s.start.minute // 15 + 1},{'NY'[s.start.fold]},LZ_WEST,{s.price}",
        minutes=15,
    ),
    "SPP": Market(
        CENTRAL,
        "Interval,GMTIntervalEnd,Settlement Location,LMP",
        lambda s: f"{s.end:%m/%d/%Y %T},{s.end.tz_convert('UTC'):%m/%d/%Y %T},AEC,{s.price}",
        {"timezone": CENTRAL},
    ),
    "AESO": Market(
        "America/Edmonton",
        "Pool Price\n\nDate (HE),Price ($),AIL Demand (MW)",
        lambda s: f'"{s.start:%m/%d/%Y} {s.ending:02d}{"*" * s.start.fold}","{s.price}","9800"',
        {"column": "Price"},
        backwards=True,
    ),
    "IESO": Market(
        "Etc/GMT+5",
        "\\Yearly HOEP Report,,,\n\\Created at 2027-01-31 08:00:05,,,\nDate,Hour,HOEP,Hour 1 Predispatch",
        lambda s: f"{s.start:%F},{s.ending},{s.price},{'' if s.number == 5 else 2}",
        {"column": "HOEP"},
    ),
    "AEMO": Market(
        "Australia/Brisbane",
        "C,NEMP.WORLD,TRADINGIS,AEMO,PUBLIC,2027/01/05,04:05:00\nI,TRADING,PRICE,3,SETTLEMENTDATE,RUNNO,REGIONID,RRP",
        lambda s: "\n".join(f'D,TRADING,PRICE,3,"{s.end:%Y/%m/%d %T}",1,{r},{s.price}' for r in ("SA1", "QLD1")),
        {"where": {"REGIONID": "QLD1"}, "column": "RRP"},
        30,
        'C,"END OF REPORT",291',
    ),
}
