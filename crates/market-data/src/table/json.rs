//! JSON: an array of row objects, or an object of such arrays. Numbers are taken from their text.

use std::{borrow::Cow, fmt, io::Read, ops::ControlFlow};

use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{CONTINUE, Grid, Header, Origin, Record, Step, Table, VisitTable, record::too_wide, text::Text};
use crate::{
    Format, MOST_COLUMNS, MOST_JSON_BYTES, Reading,
    error::{Fault, quoted},
    title::Title,
};

const SECTIONS: [&str; 5] = ["ticks", "fixings", "rates", "actions", "halts"];

pub fn visit_tables(text: &Text, reading: &mut Reading, visit: &mut VisitTable) -> Step {
    reading.format = Format::Json;
    let bytes = text.with_bytes(|reader| {
        let mut bytes = Vec::with_capacity(reader.fill_buf()?.len().min(MOST_JSON_BYTES as usize) + 1);
        reader.take(MOST_JSON_BYTES + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    })?;
    if bytes.len() as u64 > MOST_JSON_BYTES {
        return Err(Fault::too_large(format!("JSON is limited to {} MiB: use CSV", MOST_JSON_BYTES >> 20)));
    }
    let document = text.decode(&bytes)?;
    if document.trim_start().starts_with('[') {
        return visit_array(None, &document, reading, visit);
    }
    let Object(members) = serde_json::from_str(&document).map_err(invalid)?;
    for (Key(key), array) in members {
        let section = SECTIONS.into_iter().find(|section| section.eq_ignore_ascii_case(&key));
        if section.is_none() || !array.get().starts_with('[') {
            let expected = "an array of rows, or an object with arrays named ticks, fixings, rates, actions or halts";
            return Err(format!("JSON must be {expected}; {} is not such an array", quoted(&key)).into());
        }
        if visit_array(section, array.get(), reading, visit)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    CONTINUE
}

fn visit_array(section: Option<&'static str>, array: &str, reading: &mut Reading, visit: &mut VisitTable) -> Step {
    let rows: Vec<JsonRow> = serde_json::from_str(array).map_err(invalid)?;
    if rows.is_empty() {
        return CONTINUE;
    }
    let step = Array::new(rows).and_then(|array| {
        let titles = array.keys.iter().map(|key| Title::new(key)).collect();
        let header = Header { titles, section, is_json: true, ..Header::default() };
        visit(&Table { grid: &array, header, counts_cells: true }, reading)
    });
    step.map_err(|fault| {
        let cause = match (fault.line, section) {
            (Some(row), Some(section)) => format!("row {row} of the JSON array {section:?}: {}", fault.cause),
            (Some(row), None) => format!("row {row} of the JSON array: {}", fault.cause),
            (None, Some(section)) => format!("the JSON array {section:?}: {}", fault.cause),
            (None, None) => fault.cause,
        };
        Fault { cause, ..fault }
    })
}

fn invalid(error: serde_json::Error) -> Fault {
    format!("this is not valid JSON: {error}").into()
}

/// Left unparsed, so that a document takes little more memory than its text.
type JsonRow<'a> = &'a RawValue;

struct Array<'a> {
    rows: Vec<JsonRow<'a>>,
    /// Of all rows together, as an optional one may first appear in the last.
    keys: Vec<Cow<'a, str>>,
}

impl<'a> Array<'a> {
    fn new(rows: Vec<JsonRow<'a>>) -> Result<Self, Fault> {
        let mut keys = Vec::new();
        for (row, line) in rows.iter().zip(1..) {
            for (Key(key), _) in members(row, line)? {
                if !keys.contains(&key) {
                    keys.push(key);
                }
            }
            if keys.len() > MOST_COLUMNS {
                return Err(too_wide().at(line));
            }
        }
        Ok(Self { rows, keys })
    }
}

impl Grid for Array<'_> {
    fn scan(&self, visit: &mut dyn FnMut(&Record) -> Step) -> Step {
        let mut record = Record::default();
        for (row, line) in self.rows.iter().zip(1..) {
            let members = members(row, line)?;
            record.start(line);
            for key in &self.keys {
                match members.iter().find(|(Key(name), _)| name == key).map(|(_, value)| value.get()) {
                    None => record.push("", Origin::Absent)?,
                    Some("null") => record.push("", Origin::Text)?,
                    Some(string) if string.starts_with('"') => {
                        let Key(text) = serde_json::from_str(string).map_err(|error| invalid(error).at(line))?;
                        record.push(&text, if text.contains(',') { Origin::Text } else { Origin::Bare })?;
                    }
                    Some(other) => record.push(other, Origin::Typed)?,
                }
            }
            if record.is_blank() {
                return Err(Fault::from("it is empty").at(line));
            }
            if visit(&record)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        CONTINUE
    }
}

fn members(row: JsonRow<'_>, line: u64) -> Result<Vec<(Key<'_>, &RawValue)>, Fault> {
    if !row.get().starts_with('{') {
        return Err(Fault::from("a row must be an object, with the column names as its keys").at(line));
    }
    serde_json::from_str(row.get()).map(|Object(members)| members).map_err(|error| invalid(error).at(line))
}

/// A string, borrowed unless it has escapes.
#[derive(Deserialize, PartialEq)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// Refuses a repeated key, where a map would silently keep one of the values.
struct Object<'a>(Vec<(Key<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry::<Key, _>()? {
            if self.0.iter().any(|(earlier, _)| *earlier == key) {
                return Err(de::Error::custom(format!("the key {} appears twice", quoted(&key.0))));
            }
            if self.0.len() == MOST_COLUMNS {
                return Err(de::Error::custom(too_wide()));
            }
            self.0.push((key, value));
        }
        Ok(self)
    }
}
