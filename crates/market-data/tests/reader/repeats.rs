//! Rows that say the same again, and rows that say otherwise.

use indexledger_market_data::Repeats;

use crate::support::read_file;

/// Whether the one row of `second` is new after that of `first`.
pub fn after(first: &str, second: &str) -> Result<bool, String> {
    let mut repeats = Repeats::default();
    let row = |file| read_file("", file).unwrap().0.remove(0);
    assert_eq!(repeats.is_new("a.csv", &row(first)), Ok(true));
    repeats.is_new("b.csv", &row(second)).map_err(|error| error.to_string())
}

#[test]
fn a_repeat_counts_once_and_a_contradiction_is_refused() {
    let fixing = "instrument,date,price\nXAGUSD,2021-03-04";
    let rate = "instrument,date,rate\nSOFR,2021-03-04";
    let tick = "instrument,time,price\nXAGUSD,2021-03-04T10:00:00Z";
    let halt = "instrument,from,until\nXAGUSD,2021-03-04T10:00:00Z";
    let action = "instrument,ex_date,action,amount,ratio,currency\nDE0008404005,2021-03-04";
    for (start, first, second, is_new) in [
        (fixing, "17.5", "17.500", Some(false)),
        (fixing, "17.5", "17.6", None),
        (rate, "0", "-0.00", Some(false)),
        (rate, "1", "2", None),
        (tick, "17.5", "17.5", Some(true)),
        (halt, "2021-03-04T11:00:00Z", "2021-03-04T12:00:00+01:00", Some(false)),
        (action, "dividend,1,,", "dividend,1.00,,EUR", Some(false)),
        (action, "dividend,1,,", "dividend,2,,", Some(true)),
        (action, "dividend,1,,", "split,,2,", Some(true)),
        (action, "split,,2,", "split,,3,", None),
    ] {
        assert_eq!(after(&format!("{start},{first}"), &format!("{start},{second}")).ok(), is_new, "{first}, {second}");
    }
}

#[test]
fn a_contradiction_names_both_places() {
    let refusal = after("date,XAGUSD\n2021-03-04,17.5", "date,XAGUSD\n\n2021-03-04,17.6").unwrap_err();
    let expected = "b.csv, line 3: two different values for the fixing of XAGUSD on 2021-03-04: \
                    17.6 here, but 17.5 in a.csv, line 2";
    assert_eq!(refusal, expected);
}
