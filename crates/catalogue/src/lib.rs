//! Parses and validates definition files, and holds the built-in ones.

mod calendars;
mod checks;
mod deprecated;
pub mod limits;
mod mistakes;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use engine::{
    Calendar, Definition, Facts, Instrument, Stamp,
    definition::{MAX_VERSIONS, Mistake},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use self::{
    calendars::BUILT_IN_CALENDARS,
    checks::{check_instrument, repeats},
    limits::MAX_MISTAKES,
    mistakes::{mistake, refuse_if_any},
    tables::{take_tables, to_json},
};
pub use self::{checks::check_calendar, mistakes::Mistakes};

macro_rules! built_in_files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../catalogue/", $name)))),*] };
}

const BUILT_IN: [(&str, &str); 6] = built_in_files!(
    "instruments.toml",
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

impl Catalogue {
    /// Returns the 71 built-in indices, with their instruments and calendars.
    pub fn built_in() -> Self {
        let calendars = Self::parse_built_in("calendars.toml", BUILT_IN_CALENDARS).calendars;
        Self { calendars, ..Self::built_in_without_calendars() }
    }

    /// Returns the built-in indices and instruments only. Calendars are most of the text to parse, and an index needs
    /// few.
    pub fn built_in_without_calendars() -> Self {
        let mut all = Self::default();
        for (name, text) in BUILT_IN {
            let file = Self::parse_built_in(name, text);
            all.instruments.extend(file.instruments);
            all.indices.extend(file.indices);
        }
        all
    }

    fn parse_built_in(name: &str, text: &str) -> Self {
        Self::parse(text).unwrap_or_else(|mistakes| panic!("the built-in {name} is invalid: {mistakes}"))
    }

    /// Parses a definition file, checking only its syntax and types. [`Self::check`] validates the content.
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
            instruments: take_tables(&mut file, "instrument", &Value::Null, &mut mistakes),
            calendars: take_tables(&mut file, "calendar", &Value::Null, &mut mistakes),
            indices: take_tables(&mut file, "index", &defaults, &mut mistakes),
        };
        mistakes.extend(
            file.keys()
                .map(|key| mistake(key, "a file holds only [[index]], [[instrument]], [[calendar]] and [defaults]")),
        );
        refuse_if_any(mistakes).map(|()| catalogue)
    }

    /// Validates the catalogue against what `facts` already hold. An index may replace a known one with the same id.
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
                mistakes.push(mistake(
                    &field,
                    "a different calendar has this id: choose another id, or leave this table out to use that calendar",
                ));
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
        // A parent may stand later in the file than its child.
        let underlyings = BTreeSet::from_iter(self.indices.iter().flat_map(Definition::underlyings_in_any_version));
        let mut with_parents = facts.clone();
        let is_parent = |index: &&Definition| underlyings.contains(&index.id) && index.versions.len() <= MAX_VERSIONS;
        self.indices
            .iter()
            .filter(is_parent)
            .for_each(|parent| with_parents.set_definition(Stamp::default(), parent.clone()));
        for index in &self.indices {
            let has_parents = !with_parents.latest().parents_named_in(index).is_empty();
            let mut own = index.mistakes(if has_parents { &with_parents } else { &facts }.latest());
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
            if mistakes.len() > MAX_MISTAKES || index.versions.len() > MAX_VERSIONS {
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
