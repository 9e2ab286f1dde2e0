//! Tests of the built-in catalogue, and of the validation of users' definition files.

use chrono::Days;
use engine::{Calculation, Facts, Fixing, Observation, Stamp};
use indexledger_catalogue::{Catalogue, Mistakes};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::scenario::BUILT_IN;

const NIFTY: &str = include_str!("../../../../examples/nifty50-2x.toml");
const BASKET: &str = include_str!("../../../../catalogue/icf-green-tech.toml");
const FUTURES: &str = include_str!("../../../../catalogue/solactive-silver.toml");
const SHARES: &str = include_str!("../../../../catalogue/icf-leva3.toml");

/// Returns a family's file up to the end of its first index.
fn first_of(family: &str) -> &str {
    &family[..family.match_indices("[[index]]").nth(1).unwrap().0]
}

fn read(text: &str) -> Result<Catalogue, Mistakes> {
    Catalogue::parse(text).and_then(|file| file.check(&BUILT_IN).map(|()| file))
}

#[test]
fn the_built_in_catalogue_has_71_indices_and_no_mistake() {
    let catalogue = Catalogue::built_in();
    catalogue.check(&Facts::default()).unwrap();
    assert_eq!(catalogue.indices.len(), 71);
    for (family, count) in
        [("icf-silver", 14), ("icf-palladium", 14), ("icf-leva3", 24), ("solactive-silver", 18), ("icf-green-tech", 1)]
    {
        assert_eq!(BUILT_IN.latest().family(family).unwrap().len(), count, "{family}");
    }
}

#[test]
fn an_index_is_found_by_id_dotted_ric_isin_or_wkn() {
    for text in ["ICFAGL15X", ".icfagl15x", "de000a2bl308", "a2bl30"] {
        assert_eq!(BUILT_IN.latest().find_index(text).unwrap().id.as_str(), "ICFAGL15X");
    }
}

#[test]
fn every_eligible_country_with_an_exchange_has_a_venue_with_a_calendar() {
    let basket = Catalogue::built_in().indices.into_iter().find_map(|index| index.basket).unwrap();
    let exchanges = "AT XWBO, BE XBRU, CH XSWX, DE XETR, DK XCSE, ES XMAD, FI XHEL, FR XPAR, GB XLON, GR XATH, IE XDUB, IS XICE, \
        IT XMIL, LI XSWX, LU XLUX, MC XPAR, MT XMAL, NL XAMS, NO XOSL, PT XLIS, SE XSTO, HK XHKG, CA XTSE";
    for country in &basket.selection.as_ref().unwrap().countries {
        let mic = exchanges.split(", ").find_map(|pair| pair.strip_prefix(&format!("{country} "))).unwrap();
        assert!(basket.venue(format!("X.{mic}").parse().unwrap()).unwrap().calendar.is_some(), "{country}");
    }
}

#[test]
fn the_example_and_the_manuals_definitions_have_no_mistake() {
    let manual = include_str!("../../../../docs/reference/definitions.md");
    let blocks: Vec<&str> = manual.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    for text in blocks.into_iter().chain([NIFTY]) {
        assert!(!read(text).unwrap().indices.is_empty());
    }
}

#[test]
fn an_indexs_own_fields_win_over_the_defaults_at_any_depth() {
    let file = read(&first_of(SHARES).replace("leverage = 3", "leverage = 3, carry.fee = 0.1"));
    let carry = file.unwrap().indices[0].factor.as_ref().unwrap().carry;
    assert_eq!(format!("{} {}", carry.rate.unwrap(), carry.fee), "EONIA 0.1");
}

#[test]
fn each_mistake_is_named_by_its_field() {
    let shares = first_of(SHARES);
    let futures = first_of(FUTURES);
    #[rustfmt::skip]
    let cases = [
        (shares, "DE000A2DBRY0", "DE000A2DBRY1", "index ICFASL3: isin: \"DE000A2DBRY1\" is not a valid ISIN"),
        (shares, "DE000A2DBRY0", "DE000A2BL308", "index ICFASL3: isin: ICFAGL15X has this ISIN"),
        (shares, "threshold = 20", "threshold = 34", "index ICFASL3: factor.restrike.threshold: a move of 34% at leverage 3 would exhaust"),
        (futures, "threshold = 45", "threshold = 50", "index SOSIF2L: factor.restrike.threshold: a move of 50%"),
        (shares, "leverage = 3", "leverge = 3", "index ICFASL3: factor.leverge: unknown field `leverge`"),
        (shares, "leverage = 3", "leverage = 0", "index ICFASL3: factor.leverage: the size of the leverage 0 must be greater"),
        (shares, "leverage = 3", "leverage = true", "index ICFASL3: factor.leverage: invalid type"),
        (shares, "leverage = 3,", "", "index ICFASL3: factor: missing field `leverage`"),
        (shares, "IT0000062072.XMIL", "GOLD", "index ICFASL3: factor.underlying: unknown instrument GOLD"),
        (shares, "IT0000062072.XMIL", "SI", "index ICFASL3: factor.underlying: SI is not priced without a `roll`"),
        (shares, "IT0000062072.XMIL", "GB00B0130H42.XLON", "index ICFASL3: currency: an index on GB00B0130H42.XLON is in GBX"),
        (shares, "\"EONIA\"", "\"XAGUSD\"", "index ICFASL3: factor.carry.rate: XAGUSD is not an interest rate"),
        (shares, "\"XMIL\"", "\"MARS\"", "index ICFASL3: calendar: unknown calendar MARS"),
        (shares, "\"ICFASL3\"", "\"SOFR\"", "index SOFR: id: another index or an instrument has this id"),
        (shares, "2017-02-03", "2017-02-04", "index ICFASL3: start_date: 2017-02-04 is not a calculation day"),
        (shares, "start_value = 100", "start_value = 100.001", "index ICFASL3: start_value: it has more decimals"),
        (shares, "Europe/Berlin", "CEST", "index ICFASL3: time_zone: "),
        (shares, "\"09:00\"", "\"9 am\"", "index ICFASL3: opens: \"9 am\" is not a time of day"),
        (shares, "closes = \"17:35\"", "closes = \"08:00\"", "index ICFASL3: closes: the hours must end after they begin"),
        (shares, "time = \"17:35\"", "time = \"08:00\"", "index ICFASL3: factor.fixing.time: the fixing must lie between"),
        (shares, "minutes = 30", "minutes = 0", "index ICFASL3: factor.restrike.minutes: choose 1 to 720"),
        (shares, "above = 1000", "above = 10", "index ICFASL3: factor.splits.above: it must exceed `below`"),
        (shares, "isin =", "versions = [{ from = 2020-01-02, threshold = 40 }]\nisin =", "index ICFASL3: versions[0].threshold: a move of 40%"),
        (shares, "isin =", "versions = [{ from = 2020-01-02, roll_fee = 1 }]\nisin =", "index ICFASL3: versions[0].roll_fee: ICFASL3 has no roll_fee"),
        (shares, "[[index]]", "[[indices]]", "indices: a file holds only"),
        (shares, "family =", "family", "line 4: "),
        (futures, "[3, 5, 7, 9, 12]", "[5, 3]", "index SOSIF2L: factor.roll.months: list months from 1 to 12"),
        (BASKET, "\"GBX\"", "\"GBP\"", "index ICFGTECHSEL: basket.members[23]: GB00B0130H42.XLON is quoted in GBX"),
        (BASKET, "DE0007100000", "DE0007664039", "index ICFGTECHSEL: basket.members[1]: DE0007664039.XETR is listed twice"),
        (BASKET, "target = 10", "target = 11", "index ICFGTECHSEL: basket.selection.segments: the targets must add up"),
        (BASKET, "[\"US\"]", "[\"usa\"]", "index ICFGTECHSEL: basket.selection.excluded_countries: use two-letter codes"),
        (BASKET, "sector = \"utilities\"", "sector = \"banks\"", "index ICFGTECHSEL: basket.selection.segments[1].cap.sector: "),
        (NIFTY, "2018-11-23", "2017-11-23", "calendar XNSE: 2017-11-23 is outside its range"),
        (NIFTY, "id = \"NIFTY50\"\nkind = \"spot\"", "id = 'DE0008404005'\nkind = 'share'", "instrument DE0008404005: a share is named ISIN.MIC"),
        (NIFTY, "id = \"NIFTY50\"\nkind = \"spot\"", "id = 'DE000840405.XETR'\nkind = 'share'", "instrument DE000840405.XETR: \"DE000840405\" is not a valid ISIN"),
    ];
    for (text, right, wrong, expected) in cases {
        let found = read(&text.replacen(right, wrong, 1)).err().map(|mistakes| mistakes.to_string());
        assert!(found.as_ref().is_some_and(|found| found.starts_with(expected)), "{wrong}: {found:?}");
    }
}

#[test]
fn two_new_indices_cannot_share_an_isin() {
    let isin = "isin = 'DK0000000001'\nname = \"Solactive";
    let found = read(&FUTURES.replacen("name = \"Solactive", isin, 2)).unwrap_err();
    assert_eq!(found.to_string(), "index SOSIF2S: isin: SOSIF2L has this ISIN");
}

/// Runs each definition for a few days at a constant price. A fault is acceptable, but a panic is not.
fn try_out(file: Catalogue) {
    let mut facts = BUILT_IN.clone();
    file.clone().add_to(&mut facts, Stamp::default());
    for definition in &file.indices {
        for instrument in facts.latest().inputs_of(definition.id) {
            let fixing = Fixing { instrument, date: definition.start_date, price: 5.into() };
            facts.observe(Stamp::default(), Observation::Fixing(fixing));
        }
        _ = Calculation::start(facts.latest(), definition.id).and_then(|mut calculation| {
            calculation.finish_day(facts.latest(), definition.start_date + Days::new(5), &mut Vec::new())
        });
    }
}

#[test]
fn no_text_panics_the_reader_and_no_accepted_definition_the_engine() {
    let deep = "[".repeat(5000);
    #[rustfmt::skip]
    let values = [
        "0", "-1", "1", "12", "255", "65535", "4294967295", "9223372036854775807", "-9223372036854775808", "1e308", "1e-300",
        "nan", "-inf", "-0.0", "'79228162514264337593543950335'", "'0.0000000000000001'", "999999999999", "''", "'é'",
        "'24:00'", "'00:00'", "'GBX'", "'Pacific/Kiritimati'", "'+262142-12-31'", "'-262143-01-01'", "0000-01-01",
        "2036-12-31", "2017-01-02", "09:00:00", "[]", "[[]]", "{}", "true", &deep,
    ];
    let mut random = StdRng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..1200 {
        let mut text = (*[NIFTY, BASKET, first_of(FUTURES), first_of(SHARES)].choose(&mut random).unwrap()).to_owned();
        let starts: Vec<usize> = text.match_indices(" = ").map(|(place, _)| place + 3).collect();
        let start = *starts.choose(&mut random).unwrap();
        let end = start + text[start..].find([',', '}', '\n']).unwrap();
        match random.random_range(0..10) {
            0 => text.truncate(text.floor_char_boundary(random.random_range(0..text.len()))),
            _ => text.replace_range(start..end, values.choose(&mut random).unwrap()),
        }
        if let Ok(file) = read(&text) {
            accepted += 1;
            try_out(file);
        }
    }
    assert!(accepted > 50, "{accepted}");
}
