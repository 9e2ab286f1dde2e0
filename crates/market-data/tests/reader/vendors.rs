//! Files in the form that vendors give them. The figures are invented.

use crate::support::check_all;

const SHARE: &str = "DE0008404005";

#[test]
fn central_banks() {
    let portal =
        "\"DATE\",\"TIME PERIOD\",\"Euro short-term rate (EST.B.X.WT)\"\n\"2021-03-04\",\"04 Mar 2021\",\"-0.5\"";
    let service = "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS\nEST.B.X.WT,B,2021-03-04,-0.5,A,3";
    let german = "\"\";BBX.D.1;BBX.D.1_FLAGS\n\"\";Tagesgeld;\nDezimalstellen;3;\nEinheit;% p.a.;\n\
                  2021-03-04;-0,5;\n2021-03-06;.;Kein Wert vorhanden\n\"\";Bemerkung: keine;";
    let english = "\"\",BBX.D.1,BBX.D.1_FLAGS\nDecimals,3,\nlast update,2021-03-08 08:00:00,\n\
                   2021-03-04,-0.5\n2021-03-06,.,No value available";
    for file in [portal, service, german, english] {
        check_all(&[("ESTR", file, "ESTR 2021-03-04 -0.5%")]);
    }
}

#[test]
fn yfinance_and_pandas() {
    let close = "DE0008404005.XETR 2021-03-04 201";
    let unadjusted = "Price,Adj Close,Close,Volume\nTicker,ALV.DE,ALV.DE,ALV.DE\nDate,,,\n2021-03-04,190,201,5";
    let by_ticker = "Ticker,XAGUSD,XAGUSD,XPDUSD,XPDUSD\nPrice,Open,Close,Open,Close\nDate,,,,\n2021-03-04,1,2,3,4";
    check_all(&[
        (SHARE, unadjusted, close),
        (SHARE, "Price,Close,Volume\nTicker,ALV.DE,ALV.DE\nDate,,\n2021-03-04,190,5", "!adjusted for dividends"),
        ("XPDUSD", by_ticker, "XPDUSD 2021-03-04 4"),
        (SHARE, "Date,Close,Adj Close\n2021-03-04 00:00:00+01:00,201,190", close),
        (SHARE, ",Open,Close\n2021-03-04,200,201", close),
        (SHARE, ",Date,Close\n0,2021-03-04,201", close),
        (SHARE, "Unnamed: 0,Close\n2021-03-04,201", close),
        ("XAGUSD", ",Close\n2021-03-04 10:00:00+00:00,1\n2021-03-04 10:01:00+00:00,2", TWO_TICKS),
    ]);
}

const TWO_TICKS: &str = "XAGUSD 2021-03-04T10:00:00Z 1 | XAGUSD 2021-03-04T10:01:00Z 2";

#[test]
fn bloomberg() {
    check_all(&[
        ("XAGUSD", ",XAG Curncy\nDates,PX_LAST\n3/15/2021,26\n3/16/2021,#N/A N/A", "XAGUSD 2021-03-15 26"),
        ("XAGUSD", "Dates,PX_LAST\n3/15/2021,26\n3/16/2021,#N/A Requesting Data...", "!line 3"),
        ("XAGUSD", ",XAU Curncy\nDates,PX_LAST\n3/15/2021,1700", "!XAU"),
        ("XAGUSD", "Security,XPDUSD Curncy\nPeriod,D\n\nDate,PX_LAST\n3/15/2021,2300", "!holds XPDUSD"),
        ("XAGUSD", "Security,Date,PX_LAST\nXPDUSD Curncy,3/15/2021,2300", "!XPDUSD"),
        ("", "Ticker,Date,PX_LAST\nalv gy equity,3/15/2021,210", "DE0008404005.XETR 2021-03-15 210"),
        ("SOFR", "Date,Last Price\n3/15/2021,0.01", "SOFR 2021-03-15 0.01%"),
    ]);
}

#[test]
fn futures() {
    let chain = "BizDt,Sym,SecTyp,MMY,StrkPx,SettlePrice\n2021-03-04,SI,FUT,202105,,26\n\
                 2021-03-04,SI,OOF,202105,27,0.4\n2021-03-04,SI,FUT,202107,,27";
    let settled = "SIK2021 2021-03-04 26 | SIN2021 2021-03-04 27";
    check_all(&[
        ("SI", chain, settled),
        ("", chain, settled),
        ("SIK2021", chain, "!month \"202107\""),
        ("SI", "Date,Month,Settle\n2021-03-04,MAY 21,26\n2021-03-04,JLY 21,27", settled),
        ("", "Symbol,Date,Settle\nSIK1,2021-03-04,26\nSIN21,2021-03-04,27", settled),
        ("", "Symbol,Date,Settle\nSIH0,2019-12-02,17", "SIH2020 2019-12-02 17"),
        ("SIK2021", "Symbol,Date,Settle\nSIK21.CMX,2021-03-04,26", "SIK2021 2021-03-04 26"),
        ("SIK2021", "Symbol,Date,Settle\nSIN1,2021-03-04,27", "!\"SIN1\" ... SIK2021"),
        ("SIK2021", "Symbol,Date,Settle\nGCK21,2021-03-04,1700", "!\"GCK21\" ... SIK2021"),
        ("SIK2021", "Contract,Date,Settle\nSIN21,2021-03-04,27", "!SIK2021"),
        ("SIK2021", "Contract,Date,Settle\nJUL 21,2021-03-04,27", "!SIK2021"),
        ("SIK2021", "Contract,Date,Settle\nSilver,2021-03-04,26", "SIK2021 2021-03-04 26"),
        ("SIK2021", "Date,SIN21\n2021-03-04,27", "!SIK2021"),
    ]);
}

#[test]
fn metatrader_histdata_and_dukascopy() {
    let bars =
        "<DATE>\t<TIME>\t<OPEN>\t<CLOSE>\t<TICKVOL>\n2021.03.04\t10:00:00\t9\t1\t5\n2021.03.04\t10:01:00\t9\t2\t5";
    check_all(&[
        ("XAGUSD zone=UTC", bars, TWO_TICKS),
        ("XAGUSD", bars, "!--time-zone ... time_zone"),
        ("XAGUSD", "<DATE>\t<OPEN>\t<CLOSE>\n2021.03.04\t26.100\t26.125", "XAGUSD 2021-03-04 26.125"),
        ("XAGUSD zone=UTC column=6", "2021.03.04,10:00,9,9,1,1,5\n2021.03.04,10:01,9,9,1,2,5", TWO_TICKS),
        ("XAGUSD zone=Etc/GMT+5 column=5", "20210304 050000;9;9;1;1;0\n20210304 050100;9;9;1;2;0", TWO_TICKS),
        ("XAGUSD zone=Etc/GMT+5 column=2", "20210304 050000000,1,9,0\n20210304 050100000,2,9,0", TWO_TICKS),
        ("XAGUSD zone=UTC", "<DATE>,<TIME>,<CLOSE>\n20210304,100000,1\n20210304,100100,2", TWO_TICKS),
        (
            "XAGUSD zone=Asia/Tokyo order=dmy",
            "Gmt time,Close\n04.03.2021 10:00:00.000,1\n04.03.2021 10:01:00.000,2",
            TWO_TICKS,
        ),
        (
            "XAGUSD order=dmy",
            "Local time,Close\n04.03.2021 11:00:00.000 GMT+0100,1\n04.03.2021 11:01:00.000 GMT+0100,2",
            TWO_TICKS,
        ),
    ]);
}

#[test]
fn unix_time() {
    for zeros in ["", ".0", "000", "000000", "000000000"] {
        check_all(&[("XAGUSD", &format!("timestamp,close\n1614852000{zeros},1\n1614852060{zeros},2"), TWO_TICKS)]);
    }
    check_all(&[("XAGUSD column=2", "1614852000,1,9\n1614852060,2,9", TWO_TICKS)]);
}

#[test]
fn one_bar_a_day_is_a_fixing() {
    let closes = "XAGUSD 2021-03-04 1 | XAGUSD 2021-03-05 2";
    let evenings = "Date,Close\n2021-03-03 23:00:00+00:00,1\n2021-03-04 23:00:00+00:00,2";
    check_all(&[
        ("XAGUSD", "time,open,close\n1614816000,9,1\n1614902400,9,2", closes),
        ("XAGUSD", "Time,Open,Last\n2021-03-04,9,1\n2021-03-05,9,2", closes),
        ("XAGUSD zone=UTC column=6", "2021.03.04,00:00,9,9,1,1,5\n2021.03.05,00:00,9,9,1,2,5", closes),
        ("XAGUSD zone=UTC", "Time,Open,Close\n2021-03-04 17:30,9,1\n2021-03-05 17:30,9,2", closes),
        ("XAGUSD zone=Europe/Paris", evenings, closes),
        ("XAGUSD", evenings, "!evening before ... --time-zone"),
        ("XAGUSD", "Date,Close\n2021-03-04T10:00:00Z,1\n2021-03-04T10:01:00Z,2", TWO_TICKS),
    ]);
}

#[test]
fn series_side_by_side_keep_their_own_dates() {
    let titled = "Date,XPDUSD,,Date,XAGUSD\n2021-03-03,2300,,2021-03-04,26\n2021-03-04,2310,,,";
    check_all(&[
        ("XAGUSD", titled, "XAGUSD 2021-03-04 26"),
        ("", titled, "!side by side"),
        ("XAGUSD column=4", "2021-03-03,2300,2021-03-04,26", "XAGUSD 2021-03-04 26"),
    ]);
}

#[test]
fn trades_keep_their_volume_and_other_rows_are_no_trades() {
    let file = |title: &str, cell: &str| format!("Time,Price,{title}\n2021-03-04T10:00:00Z,1,{cell}");
    for title in ["TradedVolume", "Trade Size", "Shares", "Stück", "LastQty"] {
        check_all(&[("XAGUSD", &file(title, "7"), "XAGUSD 2021-03-04T10:00:00Z 1 volume=7")]);
    }
    for (title, cell) in [("Bid Size", "7"), ("Cumulative Volume", "7"), ("Type", "Trade")] {
        check_all(&[("XAGUSD", &file(title, cell), "XAGUSD 2021-03-04T10:00:00Z 1")]);
    }
    for (title, cell) in [("Type", "Correction"), ("Status", "CANCELLED"), ("Type", "Quote"), ("action", "C")] {
        check_all(&[("XAGUSD", &file(title, cell), "!no trade ... [only]")]);
    }
}

#[test]
fn a_two_digit_year_needs_the_order() {
    check_all(&[
        ("XAGUSD", "Date;Close\n15.03.21;26", "!--date-order"),
        ("XAGUSD order=dmy", "Date;Close\n15.03.21;26\n15.03.99;5", "XAGUSD 2021-03-15 26 | XAGUSD 1999-03-15 5"),
        ("XAGUSD order=mdy", "Date;Close\n3/4/21;26", "XAGUSD 2021-03-04 26"),
    ]);
}

#[test]
fn a_file_with_no_usable_row_is_refused() {
    check_all(&[("XAGUSD", "Date,Close\n2021-03-04,\n2021-03-05,N/A", "!none of its 2 rows has a value")]);
}
