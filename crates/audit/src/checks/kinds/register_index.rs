//! What `register_index` must record.

use std::collections::BTreeMap;

use catalogue::Catalogue;
use engine::{Calendar, Definition, IndexId, Instrument, Name};
use record::Event;

use crate::checks::expected::{Context, Expected, Required, Target, is_new_standard_calendar};

/// The entries of a definition file by id. A file can define thousands of indices, and each is looked up once.
pub(in crate::checks) struct DefinitionFile {
    instruments: BTreeMap<Name, Vec<Instrument>>,
    calendars: Vec<Calendar>,
    indices: BTreeMap<IndexId, Vec<Definition>>,
}

fn by_id<T>(entries: Vec<T>, id: impl Fn(&T) -> Name) -> BTreeMap<Name, Vec<T>> {
    let mut by_id = BTreeMap::<Name, Vec<T>>::new();
    entries.into_iter().for_each(|entry| by_id.entry(id(&entry)).or_default().push(entry));
    by_id
}

pub(super) fn expected(definition: &str) -> Expected<'_> {
    let parse = move || {
        let Catalogue { instruments, calendars, indices, .. } = Catalogue::parse(definition).ok()?;
        Some(DefinitionFile {
            instruments: by_id(instruments, |own| own.id),
            calendars,
            indices: by_id(indices, |own| own.id),
        })
    };
    Expected::new(Required::OfEachIndex("definition_set", Target::Any), move |event, context| {
        context.definition_file.get_or_init(parse).as_ref().is_some_and(|file| is_in_file(file, event, context))
    })
    .restating_nothing()
}

fn is_in_file(file: &DefinitionFile, event: &Event, Context { view, ledger_state, .. }: Context<'_>) -> bool {
    if let Event::Instrument(stated) = event {
        return file.instruments.get(&stated.value.id).is_some_and(|own| own.contains(&stated.value));
    }
    // A file may add a calendar, but not replace one.
    if let Event::Calendar(stated) = event {
        let id = stated.value.id;
        if file.calendars.iter().any(|own| own.id == id) {
            return file.calendars.contains(&stated.value) && view.calendar(id).is_err();
        }
        let is_named = file.indices.values().flatten().any(|index| index.calendars().contains(&id));
        return is_named && is_new_standard_calendar(view, id);
    }
    let Event::Definition(stated) = event else { return false };
    // Formats 1 and 2 recorded a definition as the file had it, even if decisions had changed the one before.
    let mut in_file = file.indices.get(&stated.value.id).into_iter().flatten();
    in_file.any(|own| *own == stated.value || ledger_state.keeping_decisions(view, own.clone()) == stated.value)
}
