//! Finds the instrument that a row is about, and holds the row to its currency.

use std::collections::BTreeMap;

use engine::{Currency, InstrumentId, Instruments};

use super::numbers::wrong_currency;
use crate::{
    error::{Fault, quoted},
    layout::{Layout, NO_INSTRUMENT, Subject},
    table::Record,
    title::Role,
    value::{self, CurrencyMark},
};

/// Letter case and contract months allow endless spellings, so only this many are remembered.
const MOST_SPELLINGS: usize = 10_000;

pub struct Subjects<'a> {
    layout: &'a Layout,
    instruments: &'a Instruments,
    spellings: BTreeMap<String, Subject>,
}

impl<'a> Subjects<'a> {
    pub fn new(layout: &'a Layout, instruments: &'a Instruments) -> Self {
        Self { layout, instruments, spellings: BTreeMap::new() }
    }

    /// An instrument that an earlier row named in the same way, where rows state no currency.
    #[inline]
    pub fn familiar(&self, record: &Record) -> Option<&Subject> {
        match &self.layout.instrument {
            _ if self.layout.currency.is_some() => None,
            Some(column) => self.spellings.get(record.cell(column.index).text),
            None => self.layout.given.as_ref(),
        }
    }

    pub fn of(&mut self, record: &Record) -> Result<Subject, Fault> {
        let Some(column) = &self.layout.instrument else {
            return self.layout.given.ok_or_else(|| NO_INSTRUMENT.into());
        };
        let text = record.cell(column.index).text;
        match self.spellings.get(text) {
            Some(subject) => Ok(*subject),
            None => self.learn(text, column.role),
        }
    }

    /// The instrument of a column in a wide table.
    pub fn named(&self, id: InstrumentId) -> Result<Subject, Fault> {
        Ok(Subject::resolve(id.as_str(), self.instruments).map_err(|error| error.to_string())?)
    }

    fn learn(&mut self, text: &str, role: Role) -> Result<Subject, Fault> {
        let is_isin_of =
            |given: Subject| given.id.as_str().split_once('.').is_some_and(|(isin, _)| isin.eq_ignore_ascii_case(text));
        let subject = match (Subject::resolve(text, self.instruments), self.layout.given) {
            (Ok(found), None) => found,
            (Err(_), None) if text.is_empty() => return Err("the instrument is missing".into()),
            (Err(error), None) if role == Role::Symbol => {
                return Err(format!("{error}: give the file as INSTRUMENT=PATH").into());
            }
            (Err(error), None) => return Err(error.to_string().into()),
            (Ok(found), Some(given)) if found.id == given.id => given,
            (Err(_), Some(given)) if is_isin_of(given) => given,
            // A vendor's own symbol contradicts nothing, as long as the file has only one.
            (Err(_), Some(given)) if role == Role::Symbol && self.spellings.is_empty() => given,
            (_, Some(given)) => {
                return Err(
                    format!("the row is for {}, but the file was given as {}=PATH", quoted(text), given.id).into()
                );
            }
        };
        if self.spellings.len() < MOST_SPELLINGS {
            self.spellings.insert(text.to_owned(), subject);
        }
        Ok(subject)
    }

    /// What the currency column names, where that is not the instrument's own.
    pub fn foreign_currency(&self, record: &Record, subject: &Subject) -> Result<Option<Currency>, Fault> {
        let Some(column) = &self.layout.currency else { return Ok(None) };
        let text = record.cell(column.index).text;
        if value::is_missing(text) || CurrencyMark::parse(text).is_some_and(|mark| mark.fits(subject.currency)) {
            return Ok(None);
        }
        let currency = text.parse::<Currency>().map_err(|error| error.to_string())?;
        Ok(Some(currency).filter(|currency| *currency != subject.currency))
    }

    pub fn check_currency(&self, record: &Record, subject: &Subject) -> Result<(), Fault> {
        match self.foreign_currency(record, subject)? {
            Some(found) => {
                Err(wrong_currency(&format!("the row for {}", subject.id), found.as_str(), subject.currency))
            }
            None => Ok(()),
        }
    }
}
