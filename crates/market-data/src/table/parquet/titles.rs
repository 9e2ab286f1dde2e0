//! The titles of a Parquet file's columns, with what pandas has noted about them.

use chrono_tz::Tz;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

use crate::{table::Header, title::Title};

pub fn header(file: &FileMetaData, columns: &[usize]) -> Header {
    let pandas = file.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let pandas: Value = pandas.and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok()).unwrap_or_default();
    let title = |&index: &usize| {
        let name = file.schema_descr().column(index).path().string();
        let title = stacked(&name).unwrap_or_else(|| Title::new(&name));
        Title { zone: title.zone.or(zone(&pandas, &name)), ..title }
    };
    let titles = Vec::from_iter(columns.iter().map(title));
    let is_stacked = titles.iter().any(|title| !title.captions.is_empty());
    Header { titles, is_stacked, is_recognised: true, ..Header::default() }
}

/// From `('Close', 'XAGUSD')`, either way round.
fn stacked(name: &str) -> Option<Title> {
    let (one, other) = name.strip_prefix("('")?.strip_suffix("')")?.split_once("', '")?;
    let (title, caption) = if Title::new(other).role.is_some() { (other, one) } else { (one, other) };
    let captions = Vec::from_iter(Some(caption.to_owned()).filter(|caption| !caption.is_empty()));
    Some(Title { captions, ..Title::new(title) })
}

/// Parquet keeps a time in UTC, so only this shows that it was a midnight.
fn zone(pandas: &Value, name: &str) -> Option<Tz> {
    let column = pandas["columns"].as_array()?.iter().find(|column| column["field_name"] == name)?;
    column["metadata"]["timezone"].as_str()?.parse().ok().filter(|zone| *zone != Tz::UTC)
}
