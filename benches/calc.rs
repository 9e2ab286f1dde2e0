//! `calc` against merely parsing its input.

use std::{hint::black_box, path::PathBuf};

use chrono::DateTime;
use rust_decimal::Decimal;

use crate::{support::*, tools::*};

/// `SILVER_TICKS` and `SILVER_FIXINGS` name real files. Without them, five years are generated.
pub fn measure() {
    let installation = Installation::without_postgres();
    write_silver(installation.directory.path(), &Vec::from_iter(date("2018-07-13").iter_days().take(1826)), 70);
    let file = |variable, generated| std::env::var_os(variable).map_or(installation.path(generated), PathBuf::from);
    let (ticks, fixings) = (file("SILVER_TICKS", "ticks.csv"), file("SILVER_FIXINGS", "fixings.csv"));
    let parse = || {
        let (mut reader, mut record, mut parsed) =
            (csv::Reader::from_path(&ticks).unwrap(), csv::StringRecord::new(), Vec::new());
        while reader.read_record(&mut record).unwrap() {
            parsed.push((DateTime::parse_from_rfc3339(&record[1]).unwrap(), record[2].parse::<Decimal>().unwrap()));
        }
        black_box(parsed);
    };
    let calc = || {
        assert!(
            installation
                .command("calc --family icf-silver --to 2023-07-14")
                .args([&ticks, &fixings])
                .output()
                .unwrap()
                .status
                .success()
        )
    };
    let rounds = (0..31).map(|_| (seconds(calc) * 1000.0, seconds(parse) * 1000.0)).collect();
    report("`calc`, 14 silver indices, against parsing the ticks", middle(rounds), "ms", Target::AtMost(4.0));
}
