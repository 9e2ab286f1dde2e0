//! Finding the table in a file, and the right column in the table.

use crate::support::{check, check_all, read_file};

const SILVER: &str = "XAGUSD 2021-03-04 17.5";

#[test]
fn ordinary_files_read_as_clean_ones() {
    for file in [
        "instrument,date,price\nXAGUSD,2021-03-04,17.5\n",
        "instrument\tdate\tprice\r\nXAGUSD\t2021-03-04\t17.5\r\n",
        "instrument|date|price\rXAGUSD|2021-03-04|17.5",
        "sep=;\nPRICE;Instrument;Date\n17,5;xagusd;2021-03-04",
        "Ticker, Trade Date, \"Closing Price\"\n XAGUSD , 2021-03-04, \"17.5\" ",
        "\"Silver\" prices\nDate:,today\nTime,12:00\nRows,1\n\ninstrument,date,price\n,,\n  \nXAGUSD,2021-03-04,17.5",
        ",instrument,date,price,\n0,XAGUSD,2021-03-04,17.5,\n",
        "instrument,date,price,note\n# checked\nXAGUSD,2021-03-04,17.5,\"a \"\"b\"\",\n\nc\"\n",
        "instrument,date,price\nXAGUSD,2021-03-04,17.5\n\u{feff}instrument,date,price\n",
        "Date,XAGUSD\n,USD\n2021-03-04,17.5\n\nSource: a vendor\n",
    ] {
        check("", file, SILVER);
    }
}

#[test]
fn malformed_rows_are_refused_at_their_line() {
    for (rows, refusal) in [
        ("XAGUSD,2021-03-04", "!line 2 ... 2 of the table's 3 fields"),
        ("XAGUSD,2021-03-04,17,5", "!line 2 ... 4 fields"),
        ("XAGUSD", "!line 2"),
        ("no,such,thing", "!line 2"),
        ("\r\n\r\nXAGUSD,2021-03-04,x\r\n", "!line 4"),
        ("XAGUSD,2021-03-04,\"1\nXAGUSD,2021-03-05,2", "!line 2 ... not closed"),
        ("XAGUSD,2021-03-04,1\nTotal,,1", "!line 3"),
    ] {
        check("", format!("instrument,date,price\n{rows}"), refusal);
    }
    check_all(&[
        ("", "instrument,date,price\n", ""),
        ("", "", "!found no table"),
        ("", "name,colour\nsky,blue", "!found no table"),
        ("", "instrument,date,date,price\n", "!could be the date column"),
        ("XAGUSD", "date,price,\n2021-03-04,17,5", "!3 fields"),
        ("XAGUSD", "date,price\n2021-03-04,1\nPalladium\n2021-03-05,2", "!line 3 ... one table a file"),
        ("XAGUSD", "2021-13-45,1\n2021-03-04,2", "!line 1 ... not a date"),
    ]);
}

#[test]
fn vendors() {
    let metal = "Date,USD,GBP,EURO\n2021-03-04,17.5,13.1,\n";
    let yahoo = "Date,Open,High,Low,Close,Adj Close,Volume,Dividend\n\
                 2021-03-04,1,3,1,2.5,2.1,900,0.0\n2021-03-05,,,,,,,0.4\n";
    let share = "DE0008404005.XETR 2021-03-04 2.5 | DE0008404005.XETR 2021-03-05 dividend amount=0.4";
    let euro = "Date,USD,JPY,GBP,\n2021-03-05,1.25,N/A,0.75,\n2021-03-04,N/A,130,0.5,\n";
    check_all(&[
        ("SOFR", "observation_date,SERIES7\n2021-03-04,0.5\n2021-03-05,.", "SOFR 2021-03-04 0.5%"),
        ("", "Effective Date;Rate Type;Rate (%)\n03/24/2021;SOFR;0.5", "SOFR 2021-03-24 0.5%"),
        ("ESTR", "Date;Turnover;ESTR\n24-3-2021;-;-0.5", "ESTR 2021-03-24 -0.5%"),
        ("ESTR", "Titre :;Un taux\nUnité :;Pourcent\n2021-03-05;-\n2021-03-04;-0,5", "ESTR 2021-03-04 -0.5%"),
        ("ESTR", "Titre :;Un taux\nMagnitude :;Millions\n2021-03-04;-0,5", "!scaled unit"),
        ("XAGUSD", metal, SILVER),
        ("XAGUSD column=usd", metal, SILVER),
        ("XAGUSD column=GBP", metal, "!in GBP, but the instrument is quoted in USD"),
        ("", metal, "!INSTRUMENT=PATH"),
        ("", "Date,USD,GBP\n2021-03-04,17.5,13.1", "!INSTRUMENT=PATH"),
        ("EURUSD", metal, "!--column"),
        ("DE0008404005", yahoo, share),
        ("DE0008404005 column=Adj_Close", yahoo, &share.replace("2.5", "2.1")),
        ("DE0008404005", "Date,Dividends\n2021-03-05,0.4", "DE0008404005.XETR 2021-03-05 dividend amount=0.4"),
        ("DE0008404005", "Date,Close,Dividends,Stock Splits\n2021-03-05,2,0,0", "!adjusted for dividends"),
        ("", euro, "EURUSD 2021-03-05 1.25 | EURGBP 2021-03-05 0.75 | EURGBP 2021-03-04 0.5"),
        ("EURUSD", euro, "EURUSD 2021-03-05 1.25"),
        ("XAGUSD", euro, "!--column"),
    ]);
}

#[test]
fn a_column_is_chosen_only_where_that_is_certain() {
    check_all(&[
        ("XAGUSD", "2021-03-04,17.5", SILVER),
        ("XAGUSD", "Stichtag;Betrag\n2021-03-04;17,5", SILVER),
        ("XAGUSD", "date,Price (EUR),Price (USD)\n2021-03-04,14,17.5", SILVER),
        ("XAGUSD", "2021-03-04,17,5", "!--column"),
        ("XAGUSD column=3", "2021-03-04,1,17.5", SILVER),
        ("XAGUSD", "date,AM,PM\n2021-03-04,1,17.5", "!--column with one of \"AM\", \"PM\""),
        ("XAGUSD column=PM", "date,AM,PM\n2021-03-04,1,17.5", SILVER),
        ("XAGUSD column=noon", "date,AM\n2021-03-04,1", "!--column \"noon\""),
        ("XAGUSD", "date,Last,Settle\n2021-03-04,1,2", "!--column"),
        ("XAGUSD", "date,Adj Close\n2021-03-04,1", "!--column"),
        ("XAGUSD", "date,Close (adjusted)\n2021-03-04,1", "!--column"),
        ("XAGUSD", "date,Volume\n2021-03-04,1", "!--column"),
        ("column=USD", "instrument,date,price\nXAGUSD,2021-03-04,17.5", SILVER),
        ("", "date,SOFR,Note,EUR/USD\n2021-03-04,0.5,x,1.25", "SOFR 2021-03-04 0.5% | EURUSD 2021-03-04 1.25"),
        ("SOFR", "date,Rate (bp)\n2021-03-04,50", "!scaled unit"),
    ]);
}

#[test]
fn the_reading_says_what_was_decided() {
    let file = "Palladium\nDate;Open;Close\n24.03.2021;1;1.234,5\n25.03.2021;1;-\n";
    let expected = r#"file:    CSV, UTF-8, separated by ';', header on line 2
columns: "Date" as date, "Close" as price of XPDUSD
ignored: "Open"
values:  dates day first, decimal comma
rows:    2, 1 of them with no value; 1 skipped as titles or notes"#;
    assert_eq!(read_file("XPDUSD", file).unwrap().1.to_string(), expected);
}
