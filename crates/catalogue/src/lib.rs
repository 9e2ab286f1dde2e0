//! Definition files: the built-in ones, and those that users write.

pub mod limits;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use engine::{
    Calendar, Definition, Facts, Instrument, InstrumentKind, Stamp, check_date, check_share_name,
    definition::{MOST_VERSIONS, Mistake},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};

use self::limits::{MOST_CAUSE_CHARACTERS, MOST_MISTAKES};

macro_rules! built_in_files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../catalogue/", $name)))),*] };
}

const BUILT_IN: [(&str, &str); 7] = built_in_files!(
    "instruments.toml",
    "calendars.toml",
    "icf-silver.toml",
    "icf-palladium.toml",
    "icf-leva3.toml",
    "solactive-silver.toml",
    "icf-green-tech.toml"
);

/// The contents of one or more definition files.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalogue {
    pub instruments: Vec<Instrument>,
    pub calendars: Vec<Calendar>,
    pub indices: Vec<Definition>,
}

/// All that is wrong with a file, a line each.
#[derive(Debug, thiserror::Error)]
pub struct Mistakes(pub Vec<Mistake>);

impl fmt::Display for Mistakes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Mistake::to_string).collect::<Vec<_>>().join("\n"))
    }
}

fn mistake(field: impl Into<String>, cause: impl ToString) -> Mistake {
    let shortened = |text: String| match text.char_indices().nth(MOST_CAUSE_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    };
    Mistake { field: shortened(field.into()), cause: shortened(cause.to_string()) }
}

fn refuse_if_any(mut mistakes: Vec<Mistake>) -> Result<(), Mistakes> {
    if mistakes.len() > MOST_MISTAKES {
        mistakes.truncate(MOST_MISTAKES);
        mistakes.push(mistake("the file", "it has more mistakes than these"));
    }
    if mistakes.is_empty() { Ok(()) } else { Err(Mistakes(mistakes)) }
}

impl Catalogue {
    /// The 71 indices, with their instruments and calendars.
    pub fn built_in() -> Self {
        let mut all = Self::default();
        for (name, text) in BUILT_IN {
            let file =
                Self::parse(text).unwrap_or_else(|mistakes| panic!("the built-in {name} is invalid: {mistakes}"));
            all.instruments.extend(file.instruments);
            all.calendars.extend(file.calendars);
            all.indices.extend(file.indices);
        }
        all
    }

    /// Reads the form of a file. [`Self::check`] then checks its sense.
    pub fn parse(text: &str) -> Result<Self, Mistakes> {
        let table: toml::Table = text.trim_start_matches('\u{feff}').parse().map_err(|error: toml::de::Error| {
            let line = error
                .span()
                .and_then(|span| text.get(..span.start))
                .map_or(1, |before| before.matches('\n').count() + 1);
            Mistakes(vec![mistake(format!("line {line}"), error.message())])
        })?;
        let mut file: Map<String, Value> = table.into_iter().map(|(key, value)| (key, to_json(value))).collect();
        let mut mistakes = Vec::new();
        let defaults = file.remove("defaults").unwrap_or_default();
        if !defaults.is_object() && !defaults.is_null() {
            mistakes.push(mistake("defaults", "write it as one table, [defaults]"));
        }
        let catalogue = Self {
            instruments: take(&mut file, "instrument", &Value::Null, &mut mistakes),
            calendars: take(&mut file, "calendar", &Value::Null, &mut mistakes),
            indices: take(&mut file, "index", &defaults, &mut mistakes),
        };
        mistakes.extend(
            file.keys()
                .map(|key| mistake(key, "a file holds only [[index]], [[instrument]], [[calendar]] and [defaults]")),
        );
        refuse_if_any(mistakes).map(|()| catalogue)
    }

    /// Checks everything against what `facts` already hold. An index may take the place of one with its id.
    pub fn check(&self, facts: &Facts) -> Result<(), Mistakes> {
        let mut mistakes = Vec::new();
        let mut facts = facts.clone();
        let mut aliases = BTreeSet::new();
        for instrument in &self.instruments {
            for alias in instrument.aliases.iter().filter(|alias| !aliases.insert(alias.to_uppercase())) {
                mistakes.push(mistake(
                    format!("instrument {}", instrument.id),
                    format!("the alias {alias:?} is given twice"),
                ));
            }
            let field = format!("instrument {}", instrument.id);
            mistakes.extend(check_instrument(instrument, &facts).err().map(|cause| mistake(field, cause)));
            facts.add_instrument(instrument.clone());
        }
        for calendar in &self.calendars {
            let field = format!("calendar {}", calendar.id);
            if facts.latest().calendar(calendar.id).is_ok_and(|known| !repeats(calendar, known.value)) {
                mistakes.push(mistake(&field, "a different calendar has this id: choose another"));
            }
            mistakes.extend(check_calendar(calendar).err().map(|cause| mistake(field, cause)));
            facts.set_calendar(Stamp::default(), calendar.clone());
        }
        let mut seen = BTreeSet::new();
        let mut isins =
            BTreeMap::from_iter(facts.latest().definitions().filter_map(|index| Some((index.isin.clone()?, index.id))));
        let mut wkns = BTreeMap::from_iter(
            facts.latest().definitions().filter_map(|index| Some((index.wkn()?.to_owned(), index.id))),
        );
        for index in &self.indices {
            let mut own = index.mistakes(facts.latest());
            if !seen.insert(index.id) || facts.latest().instruments().get(index.id).is_some() {
                own.push(mistake("id", "another index or an instrument has this id"));
            }
            let named_so = |isin: &String| Some(facts.latest().definition(isin.parse().ok()?).ok()?.value.id);
            let namesake = index.isin.as_ref().and_then(|isin| named_so(isin).or(isins.get(isin).copied()));
            own.extend(
                namesake
                    .filter(|other| *other != index.id)
                    .map(|other| mistake("isin", format!("{other} has this ISIN"))),
            );
            let namesake = index.wkn.clone().and_then(|wkn| wkns.insert(wkn, index.id));
            own.extend(
                namesake
                    .filter(|other| *other != index.id)
                    .map(|other| mistake("wkn", format!("{other} has this WKN"))),
            );
            mistakes.extend(
                own.into_iter().map(|Mistake { field, cause }| mistake(format!("index {}: {field}", index.id), cause)),
            );
            if mistakes.len() > MOST_MISTAKES || index.versions.len() > MOST_VERSIONS {
                break;
            }
            if let Some(replaced) = facts.latest().definition(index.id).ok().and_then(|known| known.value.isin.as_ref())
            {
                isins.remove(replaced);
            }
            isins.extend(index.isin.clone().map(|isin| (isin, index.id)));
            facts.set_definition(Stamp::default(), index.clone());
        }
        refuse_if_any(mistakes)
    }

    pub fn add_to(self, facts: &mut Facts, stamp: Stamp) {
        self.instruments.into_iter().for_each(|instrument| facts.add_instrument(instrument));
        self.calendars.into_iter().for_each(|calendar| facts.set_calendar(stamp, calendar));
        self.indices.into_iter().for_each(|index| facts.set_definition(stamp, index));
    }
}

fn check_alias(alias: &str, facts: &Facts) -> Result<(), String> {
    const MOST_CHARACTERS: usize = 60;
    if !(1..=MOST_CHARACTERS).contains(&alias.chars().count())
        || alias.trim() != alias
        || alias.contains(char::is_control)
    {
        return Err(format!("an alias has 1 to {MOST_CHARACTERS} characters, and no space at either end"));
    }
    match facts.latest().instruments().resolve(alias) {
        Ok((id, _)) => Err(format!("the alias {alias:?} is a name of {id} already")),
        Err(_) => Ok(()),
    }
}

fn check_instrument(instrument: &Instrument, facts: &Facts) -> Result<(), String> {
    let known = facts.latest().instruments().get(instrument.id);
    if known.is_some_and(|known| (known.kind, known.currency) != (instrument.kind, instrument.currency)) {
        return Err("it is known already, with another kind or currency".to_owned());
    }
    if known.is_none() && facts.latest().definition(instrument.id).is_ok() {
        return Err("an index has this id".to_owned());
    }
    instrument.aliases.iter().try_for_each(|alias| check_alias(alias, facts))?;
    match instrument.kind {
        InstrumentKind::Share => check_share_name(instrument.id),
        InstrumentKind::Futures if instrument.id.as_str().len() > 12 => {
            Err("a futures root has at most 12 characters".to_owned())
        }
        _ => Ok(()),
    }
}

/// A file may repeat a known calendar, with or without its early closes.
fn repeats(calendar: &Calendar, known: &Calendar) -> bool {
    calendar == known || *calendar == Calendar { time_zone: None, early_closes: BTreeMap::new(), ..known.clone() }
}

pub fn check_calendar(calendar: &Calendar) -> Result<(), String> {
    let range = check_date("from", calendar.from)?..=check_date("to", calendar.to)?;
    if range.is_empty() {
        return Err("`to` is before `from`".to_owned());
    }
    if calendar.time_zone.is_none() && !calendar.early_closes.is_empty() {
        return Err("early closes need a `time_zone`".to_owned());
    }
    let mut dates = calendar.closed.iter().chain(&calendar.open).chain(calendar.early_closes.keys());
    if let Some(date) = dates.find(|date| !range.contains(date)) {
        return Err(format!("{date} is outside its range, {} to {}", calendar.from, calendar.to));
    }
    calendar
        .closed
        .intersection(&calendar.open)
        .next()
        .map_or(Ok(()), |date| Err(format!("{date} is both closed and open")))
}

/// Takes the tables under `key`; a single `[index]` is as good as `[[index]]`.
fn take<T: DeserializeOwned>(
    file: &mut Map<String, Value>,
    key: &str,
    defaults: &Value,
    mistakes: &mut Vec<Mistake>,
) -> Vec<T> {
    let tables = match file.remove(key) {
        Some(Value::Array(tables)) => tables,
        other => other.into_iter().collect(),
    };
    if let Err(cause) = limits::check(&tables, defaults) {
        mistakes.push(mistake(format!("[[{key}]]"), cause));
        return Vec::new();
    }
    let mut items = Vec::new();
    for (number, mut table) in (1..).zip(tables) {
        if mistakes.len() > MOST_MISTAKES {
            break;
        }
        fill_in(&mut table, defaults);
        let name = table["id"].as_str().map_or_else(|| format!("{key} number {number}"), |id| format!("{key} {id}"));
        match serde_path_to_error::deserialize(table) {
            Ok(item) => items.push(item),
            Err(error) if error.path().iter().len() == 0 => mistakes.push(mistake(name, error.inner())),
            Err(error) => mistakes.push(mistake(format!("{name}: {}", error.path()), error.inner())),
        }
    }
    items
}

fn fill_in(table: &mut Value, defaults: &Value) {
    if let (Value::Object(table), Value::Object(defaults)) = (table, defaults) {
        for (key, default) in defaults {
            fill_in(table.entry(key).or_insert_with(|| default.clone()), default);
        }
    }
}

/// A TOML float becomes the shortest decimal that reads back as it: what was written, up to 15 digits.
fn to_json(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) => number.to_string().into(),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(date) => date.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(to_json).collect(),
        toml::Value::Table(table) => table.into_iter().map(|(key, value)| (key, to_json(value))).collect(),
    }
}
