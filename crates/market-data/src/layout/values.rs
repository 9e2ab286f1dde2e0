//! Chooses the column that holds the price or rate, but only where the choice is certain.

use engine::{InstrumentKind, Instruments};

use super::{Column, Columns, Subject};
use crate::{
    error::{listed, quoted},
    title::{Role, Title, key, words},
    value::CurrencyMark,
};

/// The one value column of a table about `subject`, or about whatever its instrument column says.
pub fn single(
    columns: &mut Columns,
    wanted: Option<&str>,
    subject: Option<Subject>,
    instruments: &Instruments,
) -> Result<Column, String> {
    let (index, title) = match wanted {
        Some(wanted) => by_option(columns, wanted)?,
        None => unprompted(columns, subject)?,
    };
    if let (None, Some(subject)) = (wanted, subject) {
        check_names_no_other(title, subject, instruments)?;
    }
    columns.take(index, role_of(title, subject), subject.map(|subject| subject.id))
}

/// For a table that was given no instrument and has no instrument column: each column that is named for one.
pub fn wide(columns: &mut Columns, wanted: Option<&str>, instruments: &Instruments) -> Result<Vec<Column>, String> {
    let named: Vec<_> = if is_euro_reference_table(columns) {
        let pair = |title: &Title| Subject::resolve(&format!("EUR{}", title.text), instruments).ok();
        columns.free().filter_map(|(index, title)| Some((index, title, pair(title)?))).collect()
    } else {
        let only = wanted.map(|wanted| by_option(columns, wanted)).transpose()?;
        let candidates = columns.free().filter(|(index, _)| only.is_none_or(|(only, _)| only == *index));
        candidates.filter_map(|(index, title)| Some((index, title, named_by(title, instruments)?))).collect()
    };
    if named.is_empty() {
        return Err(super::NO_INSTRUMENT.to_owned());
    }
    let take = |(index, title, subject)| columns.take(index, role_of(title, Some(subject)), Some(subject.id));
    named.into_iter().map(take).collect()
}

/// The ECB's table has a column for each currency but the euro. A metal's prices in dollars and a few other
/// currencies must not pass for it.
fn is_euro_reference_table(columns: &Columns) -> bool {
    let is_foreign_code = |text: &str| text.len() == 3 && text != "EUR" && text.bytes().all(|b| b.is_ascii_uppercase());
    let has = |code: &str| columns.free().any(|(_, title)| title.text == code);
    let least = match (has("USD") && !has("JPY"), columns.header().trailing_delimiters) {
        (true, _) => 6,
        (false, 0) => 3,
        (false, _) => 1,
    };
    columns.free().all(|(_, title)| is_foreign_code(&title.text))
        && columns.free().any(|(_, title)| title.is_currency())
        && columns.free().count() >= least
}

/// `XPDUSD Close` is not silver, and `USD/EUR` may be `EURUSD` or its inverse.
fn check_names_no_other(title: &Title, subject: Subject, instruments: &Instruments) -> Result<(), String> {
    let in_words = words(&title.text).filter_map(|word| Subject::resolve(word, instruments).ok());
    let named = Vec::from_iter(named_by(title, instruments).into_iter().chain(in_words));
    if let Some(other) = named.first().filter(|_| named.iter().all(|named| named.id != subject.id)) {
        return Err(format!("the file holds {}, but was given as {}=PATH", other.id, subject.id));
    }
    let codes =
        Vec::from_iter(words(&title.text).filter(|word| word.len() == 3 && CurrencyMark::parse(word).is_some()));
    if codes.len() == 2 && title.currency.is_none() && !codes.concat().eq_ignore_ascii_case(subject.id.as_str()) {
        return Err(format!("{} may not be {}: if it is, confirm that with --column", quoted(&title.text), subject.id));
    }
    Ok(())
}

fn named_by(title: &Title, instruments: &Instruments) -> Option<Subject> {
    if title.role.is_some() {
        return None;
    }
    // The second form reads "EUR/USD".
    Subject::resolve(&title.text, instruments).or_else(|_| Subject::resolve(&key([&*title.text]), instruments)).ok()
}

/// What the header calls it; failing that, what the instrument has.
fn role_of(title: &Title, subject: Option<Subject>) -> Role {
    match (title.role, subject) {
        (Some(Role::Price | Role::OtherPrice | Role::AdjustedClose), _) => Role::Price,
        (Some(Role::Rate), _) => Role::Rate,
        (_, Some(subject)) if subject.kind == InstrumentKind::Rate => Role::Rate,
        (_, Some(_)) => Role::Price,
        (_, None) => Role::Value,
    }
}

fn by_option<'a>(columns: &Columns<'a>, wanted: &str) -> Result<(usize, &'a Title), String> {
    let position = wanted.parse::<usize>().ok();
    only(columns.free().filter(|(_, title)| title.text == wanted))
        .or_else(|| only(columns.free().filter(|(_, title)| title.spells(wanted))))
        .or_else(|| columns.free().find(|(index, _)| Some(index + 1) == position))
        .ok_or_else(|| {
            format!("--column {} is not one column: give a position or one of {}", quoted(wanted), choice(columns))
        })
}

fn unprompted<'a>(columns: &Columns<'a>, subject: Option<Subject>) -> Result<(usize, &'a Title), String> {
    if columns.has(Role::StockSplits) && !columns.has(Role::AdjustedClose) {
        return Err("with Stock Splits and no Adj Close, Yahoo's Close is adjusted for dividends: download it \
                    unadjusted, or confirm that it is with --column Close"
            .to_owned());
    }
    let values = columns.free().filter(|(_, title)| matches!(title.role, Some(Role::Price | Role::Rate | Role::Value)));
    let by_instrument = |subject: Subject| {
        let in_its_currency = |title: &Title| title.currency.is_some_and(|mark| mark.fits(subject.currency));
        if values.clone().next().is_some() {
            return only(values.clone().filter(|(_, title)| in_its_currency(title)));
        }
        // The USD column is EURUSD in the ECB's table, and nothing of the kind in any other.
        let is_euro_pair = subject.kind == InstrumentKind::Fx && subject.id.as_str().starts_with("EUR");
        let currency_tells = is_euro_pair == is_euro_reference_table(columns);
        only(columns.free().filter(|(_, title)| currency_tells && title.is_currency() && in_its_currency(title)))
            .or_else(|| only(columns.free().filter(|(_, title)| title.role != Some(Role::Volume))).filter(is_unknown))
    };
    let named = |subject: Subject| only(columns.free().filter(|(_, title)| title.spells(subject.id.as_str())));
    subject.and_then(named).or_else(|| only(values.clone())).or_else(|| subject.and_then(by_instrument)).ok_or_else(
        || match columns.free().next() {
            Some(_) => format!("which column holds the price or rate? Give --column with one of {}", choice(columns)),
            None => "there is no price or rate column".to_owned(),
        },
    )
}

fn is_unknown((_, title): &(usize, &Title)) -> bool {
    title.role.is_none()
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

fn choice(columns: &Columns) -> String {
    listed(columns.free().map(|(_, title)| title.text.as_str()))
}
