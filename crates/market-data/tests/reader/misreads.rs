//! Files that would give wrong values if they were taken at face value.

use crate::support::{check, check_all};

#[test]
fn a_tick_that_is_commented_out_among_others_is_not_read() {
    let row = |second| format!("2020-03-16,2020-03-16T09:15:0{second}Z,XAGUSD,15.9\n");
    let file = format!("date,time,instrument,price\n{}# {}{}", row(0), row(1), row(2));
    check_all(&[("", &file, "XAGUSD 2020-03-16T09:15:00Z 15.9 | XAGUSD 2020-03-16T09:15:02Z 15.9")]);
}

#[test]
fn a_comma_in_a_number_does_not_shift_the_row_into_an_empty_column() {
    check_all(&[
        ("", "instrument,date,price,dividend\nDE0008404005,2024-03-04,251,30,", "!line 2 ... \"251,30\""),
        ("XPDUSD", "Date,Close,Note\n2024-03-04,1,025.50,", "!line 2 ... \"1,025.50\""),
        ("XPDUSD", "Date,Close,Volume\n2024-03-04,1025.5,30,", "XPDUSD 2024-03-04 1025.5"),
        ("XPDUSD", "Date,Close,Volume,\n2024-03-04,1025,30,", "XPDUSD 2024-03-04 1025"),
        ("XPDUSD", "Date;Close;Volume\n2024-03-04;1025;30;", "XPDUSD 2024-03-04 1025"),
    ]);
}

#[test]
fn an_offset_in_a_title_counts() {
    for (title, utc) in [
        ("GMT-5", "15"),
        ("UTC-05:00", "15"),
        ("UTC +1", "09"),
        ("GMT+0100", "09"),
        ("utc+10", "00"),
        ("UTC+00:00", "10"),
    ] {
        let file = format!("Time ({title}),Price\n2024-03-04 10:00,1");
        check("XAGUSD zone=Asia/Tokyo", file, &format!("XAGUSD 2024-03-04T{utc}:00:00Z 1"));
    }
    check_all(&[
        ("XAGUSD", "Time (UTC+05:30),Price\n2024-03-04 10:00,1", "!--time-zone"),
        ("XAGUSD", "Time (GMT/BST),Price\n2024-07-04 10:00,1", "!--time-zone"),
        ("XAGUSD zone=Asia/Tokyo", "Date (UTC),Time,Price\n2024-03-04,10:00,1", "XAGUSD 2024-03-04T10:00:00Z 1"),
    ]);
}

#[test]
fn an_option_for_another_file_changes_nothing() {
    let quotes = "instrument,time,price,bid,ask\nXAGUSD,2024-03-04T10:00:00Z,2,1,3";
    check_all(&[
        ("XAGUSD mark=comma", "Date,Close\n2024-03-04,25.125", "!leave the option out"),
        (
            "XAGUSD mark=comma",
            "Date,Close\n2024-03-04,25.125\n2024-03-05,25.1",
            "XAGUSD 2024-03-04 25.125 | XAGUSD 2024-03-05 25.1",
        ),
        ("column=USD", "Instrument,Date,Price\nXAGUSD,2024-03-04,25", "XAGUSD 2024-03-04 25"),
        ("column=Bid", quotes, "!--column INSTRUMENT=Bid"),
        ("column=price", quotes, "XAGUSD 2024-03-04T10:00:00Z 2 bid=1 ask=3"),
        ("column=bid", "instrument,time,bid\nXAGUSD,2024-03-04T10:00:00Z,1", "XAGUSD 2024-03-04T10:00:00Z 1"),
    ]);
}

#[test]
fn a_metal_in_several_currencies_is_no_table_of_exchange_rates() {
    check("", "Date,USD,GBP,CHF\n2024-03-04,25.12,19.8,22.2", "!INSTRUMENT=PATH");
    check("", "Date,USD,GBP,\n2024-03-04,25.12,19.8,", "!INSTRUMENT=PATH");
    check("XAGUSD", "Date,USD,GBP,CHF\n2024-03-04,25.12,19.8,22.2", "XAGUSD 2024-03-04 25.12");
    check("", "Date,CAD,GBP,CHF\n2024-03-04,1.4,0.8,0.9", "EURGBP 2024-03-04 0.8");
}

#[test]
fn a_stated_unit_counts_wherever_it_stands() {
    for title in ["Price (USc)", "Price (¢)", "Price ('000)", "Price (USD/kg)", "Price (USD m)"] {
        check("XAGUSD", format!("Date,{title}\n2024-03-04,25"), "!scaled unit");
    }
    for title in ["Close (split adjusted)", "Close (% change)"] {
        check("XAGUSD", format!("Date,{title}\n2024-03-04,25"), "!--column");
    }
    for title in ["Price (USD/oz)", "Close (unadjusted)", "Price (USD per troy ounce)"] {
        check("XAGUSD", format!("Volume in thousands\nDate,{title}\n2024-03-04,25"), "XAGUSD 2024-03-04 25");
    }
    let pounds = "!in GBP, but the instrument is quoted in GBX";
    check_all(&[
        ("XAGUSD", "Prices in US cents\nDate,Close\n2024-03-04,2512", "!scaled unit"),
        ("SOFR", "Date,Rate\nRates in basis points\n2024-03-04,531", "!scaled unit"),
        ("SOFR", "Date,Rate\n2024-03-04,531\nRates in basis points.", "!line 3 ... scaled unit"),
        ("SOFR", "Rates in per cent\nDate (MM/DD/YYYY),Rate\n03/24/2024,5.31", "SOFR 2024-03-24 5.31%"),
        ("GB0007980591", "Date,Close,Price Currency\n2024-03-04,0.55,GBP", pounds),
        ("GB0007980591", "Date,Close\nPrices in GBP\n2024-03-04,0.55", pounds),
        ("GB0007980591", "Date,Close\n2024-03-04,0.55\nPrices in GBP", pounds),
    ]);
}

#[test]
fn a_title_or_a_second_table_for_another_instrument_is_refused() {
    for title in ["XPDUSD (USD)", "XPDUSD Close", "Close (XPDUSD)"] {
        let file = format!("Date,{title}\n2024-03-04,950");
        check("XAGUSD", &file, "!holds XPDUSD");
        check("XPDUSD", &file, "XPDUSD 2024-03-04 950");
    }
    check_all(&[
        ("EURUSD", "Date,USD/EUR\n2024-03-04,0.92", "!may not be EURUSD ... --column"),
        ("EURUSD", "Date,GBP/USD\n2024-03-04,1.27", "!may not be EURUSD"),
        ("EURUSD column=USD/EUR", "Date,USD/EUR\n2024-03-04,1.08", "EURUSD 2024-03-04 1.08"),
        ("XAGUSD", "Date,Close\n2024-03-04,25\n# XPDUSD\nDate,Close\n2024-03-05,950", "!line 3 ... one table a file"),
    ]);
}

#[test]
fn a_comment_or_a_footnote_may_hold_the_delimiter() {
    let file = "Date,Close\n2024-03-04,25\n# checked, 2 times\n2024-03-05,26\nSource: a vendor, London";
    check("XAGUSD", file, "XAGUSD 2024-03-04 25 | XAGUSD 2024-03-05 26");
}
