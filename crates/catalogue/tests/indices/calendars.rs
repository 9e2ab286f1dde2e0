//! Tests of the built-in and the standard calendars.

use std::{collections::BTreeSet, path::PathBuf};

use chrono::{Datelike, NaiveDate};
use engine::Calendar;
use indexledger_catalogue::{Catalogue, check_calendar};

use crate::scenario::BUILT_IN;

const STANDARD: &str = include_str!("../../../../catalogue/standard-calendars.toml");

fn calendar(id: &str) -> Calendar {
    let id = id.parse().unwrap();
    Catalogue::built_in_calendar(id).or_else(|| Catalogue::standard_calendar(id)).unwrap()
}

fn date(text: &str) -> NaiveDate {
    text.parse().unwrap()
}

#[test]
fn each_built_in_calendar_can_be_read_alone() {
    for calendar in Catalogue::built_in().calendars {
        assert_eq!(Catalogue::built_in_calendar(calendar.id), Some(calendar));
    }
    assert_eq!(Catalogue::built_in_calendar("XET".parse().unwrap()), None);
}

#[test]
fn the_built_in_calendars_run_through_2035() {
    for calendar in BUILT_IN.latest().calendars() {
        let first_year = if calendar.id.as_str().starts_with("VENUE-") { 2017 } else { 2000 };
        assert!(calendar.from.year() == first_year && calendar.to.year() > 2035, "{}", calendar.id);
        assert!(calendar.closed.contains(&date("2035-12-25")), "{}", calendar.id);
        assert!(calendar.provisional_from.is_some(), "{}", calendar.id);
    }
}

#[test]
fn each_standard_calendar_is_valid_from_2000_and_is_in_the_manual() {
    let manual = include_str!("../../../../docs/reference/calendars.md");
    for calendar in Catalogue::parse(STANDARD).unwrap().calendars {
        let id = calendar.id;
        assert_eq!(check_calendar(&calendar), Ok(()), "{id}");
        assert_eq!(calendar.from, date("2000-01-01"), "{id}");
        assert!(manual.contains(&format!("`{id}`")), "{id}");
        assert_eq!(Catalogue::built_in_calendar(id), None);
        assert_eq!(Catalogue::standard_calendar(id), Some(calendar));
    }
}

#[test]
fn well_known_closures_and_early_closes_are_present() {
    for (id, day, is_open) in [
        ("XNYS", "2001-09-13", false),
        ("XNYS", "2012-10-30", false),
        ("XNYS", "2024-11-11", true),
        ("USGS", "2024-11-11", false),
        ("USGS", "2025-01-09", true),
        ("TARGET", "2001-12-31", false),
        ("TARGET", "2002-12-31", true),
        ("XTKS", "2020-10-01", false),
        ("XLON", "2011-04-29", false),
        ("XETR", "2008-12-24", false),
    ] {
        assert_eq!(calendar(id).is_open(date(day)), Ok(is_open), "{id} on {day}");
    }
    let end_of_day = "2024-11-29T23:00:00Z".parse().unwrap();
    for (id, closes) in [("XNYS", "2024-11-29 18:00:00 UTC"), ("USGS", "2024-11-29 19:00:00 UTC")] {
        assert_eq!(calendar(id).closing(date("2024-11-29"), end_of_day).to_string(), closes);
    }
}

#[test]
fn a_file_may_repeat_a_built_in_calendar_without_its_early_years() {
    let from = date("2017-01-01");
    let mut repeated = Calendar { from, ..calendar("XETR") };
    repeated.closed.retain(|day| *day >= from);
    let check = |calendar| Catalogue { calendars: vec![calendar], ..Catalogue::default() }.check(&BUILT_IN);
    check(repeated.clone()).unwrap();
    repeated.closed.pop_first();
    assert!(check(repeated).unwrap_err().to_string().contains("a different calendar has this id"));
}

/// A market was open on exactly the days for which it has a published value.
#[test]
#[ignore = "needs real market data, in the folder that REAL_DATA names"]
fn calendars_agree_with_the_days_of_published_values() {
    let folder = PathBuf::from(std::env::var_os("REAL_DATA").unwrap());
    for (id, file) in [
        ("TARGET", "market-data/eonia.csv"),
        ("TARGET", "market-data/estr.csv"),
        ("USGS", "market-data/sofr.csv"),
        ("XLON", "market-data/sonia.csv"),
        ("XCBF", "market-data/vix-settlements.csv"),
        ("XNYS", "published/dow/published.csv"),
        ("XNYS", "published/risk-control/fixings.csv"),
        ("XWAR", "published/wig20/published.csv"),
        ("XJSE", "published/zaronia/rates.csv"),
    ] {
        let text = std::fs::read_to_string(folder.join(file)).unwrap();
        let dates = text.lines().filter_map(|line| line.split(',').find_map(|cell| cell.parse::<NaiveDate>().ok()));
        let published = BTreeSet::from_iter(dates);
        let (first, last) = published.first().zip(published.last()).unwrap();
        let calendar = calendar(id);
        let days = first.iter_days().take_while(|day| day <= last);
        let wrong = Vec::from_iter(days.filter(|day| calendar.is_open(*day) != Ok(published.contains(day))));
        assert_eq!(wrong, [], "{id} against {file}");
    }
}
