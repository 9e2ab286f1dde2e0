//! Validates instruments and calendars, in themselves and against those already known.

use std::collections::BTreeMap;

use engine::{Calendar, Facts, Instrument, InstrumentKind, check_date, check_share_name};

pub(crate) fn check_alias(alias: &str, facts: &Facts) -> Result<(), String> {
    const MAX_CHARACTERS: usize = 60;
    if !(1..=MAX_CHARACTERS).contains(&alias.chars().count())
        || alias.trim() != alias
        || alias.contains(char::is_control)
    {
        return Err(format!("an alias has 1 to {MAX_CHARACTERS} characters, and no space at either end"));
    }
    match facts.latest().instruments().resolve(alias) {
        Ok((id, _)) => Err(format!("the alias {alias:?} is a name of {id} already")),
        Err(_) => Ok(()),
    }
}

pub(crate) fn check_instrument(instrument: &Instrument, facts: &Facts) -> Result<(), String> {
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

/// Whether `calendar` is identical to a known one. A file may repeat a calendar without its early years, and with or
/// without its early closes.
pub(crate) fn repeats(calendar: &Calendar, known: &Calendar) -> bool {
    let from = calendar.from.max(known.from);
    let mut known = Calendar { from, ..known.clone() };
    known.closed.retain(|date| *date >= from);
    known.open.retain(|date| *date >= from);
    known.early_closes.retain(|date, _| *date >= from);
    *calendar == known || *calendar == Calendar { time_zone: None, early_closes: BTreeMap::new(), ..known }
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
