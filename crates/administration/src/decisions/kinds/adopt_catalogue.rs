//! `adopt_catalogue` adopts the changes that a later release has made to the built-in definitions and calendars. Until
//! then, a ledger keeps the catalogue that it began with.
//!
//! This is a three-way merge of the catalogue as the ledger first recorded it (`first`), as the ledger has it now
//! (`current`), and as this release has it (`released`). Only the release's changes are offered, so the committee's own
//! changes are kept.

use std::{collections::BTreeSet, sync::LazyLock};

use catalogue::Catalogue;
use chrono::NaiveDate;
use engine::{Calendar, Definition, View};
use record::{Decision, Drafted, Hash, SYSTEM};
use serde_json::Value;
use uuid::Uuid;

use crate::{
    Error, Result,
    decisions::planner::Planner,
    error::invalid,
    store::{State, Store},
};

static RELEASE: LazyLock<Catalogue> = LazyLock::new(Catalogue::built_in);

/// The changes that this release makes to one built-in family.
#[derive(Default)]
struct Changes {
    /// The calendars, instruments and indices that the ledger lacks, and the merged definitions that differ from its
    /// own.
    catalogue: Catalogue,
    amended_calendars: Vec<Calendar>,
    /// A description of each change, for the draft's reason. A calendar's earlier years are not described, because they
    /// change no level and so need no draft.
    differences: BTreeSet<String>,
}

/// Opens a draft, with its preview, for each family that this release changes. A draft that the committee has rejected
/// is not opened again.
pub(crate) async fn offer_catalogue_changes(store: &Store, state: &State) -> Result<()> {
    for family in BTreeSet::from_iter(RELEASE.indices.iter().map(|index| &index.family)) {
        let id = draft_id(family);
        if state.ledger_state().decisions.contains_key(&id) {
            continue;
        }
        let Changes { catalogue, differences, .. } = Changes::of(state.view(), family, NaiveDate::MIN)?;
        if differences.is_empty() {
            continue;
        }
        let draft = Drafted {
            id,
            decision: Decision::AdoptCatalogue { family: family.clone(), from: None },
            reason: format!("This release changes the built-in {family}: {}", Vec::from_iter(differences).join("; ")),
            indices: catalogue.indices.iter().map(|index| index.id).collect(),
        };
        let mut write = store.write().await?;
        if !write.state.ledger_state().decisions.contains_key(&id) {
            write.append(SYSTEM, vec![draft.into()]).await?;
        }
        write.commit().await?;
        crate::decisions::preview(store, SYSTEM, id).await?;
    }
    Ok(())
}

/// Derives a draft's id from the release's definitions and calendars for a family, so that the same changes are offered
/// only once.
fn draft_id(family: &str) -> Uuid {
    let indices = Vec::from_iter(RELEASE.indices.iter().filter(|index| index.family == family));
    let calendars = Vec::from_iter(calendars_of(family));
    let Hash(bytes) = Hash::of(serde_json::json!([indices, calendars]).to_string());
    uuid::Builder::from_custom_bytes(std::array::from_fn(|place| bytes[place])).into_uuid()
}

/// Returns the calendars that a family's indices use, except any that is the calculation calendar only of other
/// families.
fn calendars_of(family: &str) -> impl Iterator<Item = &'static Calendar> {
    let (own, others): (Vec<&Definition>, Vec<&Definition>) =
        RELEASE.indices.iter().partition(|index| index.family == family);
    let is_calendar_of =
        |indices: &[&Definition], calendar: &Calendar| indices.iter().any(|index| index.calendar == calendar.id);
    let used = BTreeSet::from_iter(own.iter().flat_map(|index| index.calendars()));
    RELEASE.calendars.iter().filter(move |calendar| {
        is_calendar_of(&own, calendar) || (used.contains(&calendar.id) && !is_calendar_of(&others, calendar))
    })
}

impl Changes {
    /// Works out the release's changes to a family. Changes to a calendar's days count only if they are dated `from` or
    /// later.
    fn of(view: View<'_>, family: &str, from: NaiveDate) -> Result<Self> {
        let mut changes = Self::default();
        for released in calendars_of(family) {
            let id = released.id;
            let Some((first, current)) = view.first_calendar(id).zip(view.calendar(id).ok()) else {
                changes.catalogue.calendars.push(released.clone());
                changes.differences.insert(format!("calendar {id} is new"));
                continue;
            };
            let merged = merge_calendar(first, current.value, released, from);
            if merged != **current.value {
                let early_closes = merged.early_closes.len().saturating_sub(current.value.early_closes.len());
                let what =
                    if early_closes > 0 { format!("gains {early_closes} early closes") } else { "changes".to_owned() };
                changes.differences.insert(format!("calendar {id} {what}"));
            }
            let merged = with_earlier_years(merged, released);
            changes.amended_calendars.extend((merged != **current.value).then_some(merged));
        }
        for released in RELEASE.indices.iter().filter(|index| index.family == family) {
            match view.first_definition(released.id).zip(view.definition(released.id).ok()) {
                Some((first, _)) if first == released => {}
                Some((first, current)) => {
                    let merged = merge_definition(first, current.value, released, &mut changes.differences)?;
                    changes.catalogue.indices.extend((merged != *current.value).then_some(merged));
                }
                None => {
                    changes.catalogue.indices.push(released.clone());
                    changes.differences.insert(format!("{} is new", released.id));
                }
            }
        }
        let lacking = RELEASE.instruments.iter().filter(|instrument| view.instruments().get(instrument.id).is_none());
        changes.catalogue.instruments = lacking.cloned().collect();
        Ok(changes)
    }
}

fn merge_calendar(first: &Calendar, current: &Calendar, released: &Calendar, from: NaiveDate) -> Calendar {
    let from = from.max(current.from);
    let mut merged = current.clone();
    merged.to = current.to.max(released.to);
    merged.time_zone = current.time_zone.or(released.time_zone);
    if first.provisional_from != released.provisional_from {
        merged.provisional_from = current.provisional_from.max(released.provisional_from);
    }
    for (own, before, after) in
        [(&mut merged.closed, &first.closed, &released.closed), (&mut merged.open, &first.open, &released.open)]
    {
        own.retain(|date| *date < from || after.contains(date) || !before.contains(date));
        own.extend(after.range(from..).filter(|date| !before.contains(date)));
    }
    let early_closes = released.early_closes.range(from..);
    merged.early_closes.extend(early_closes.filter(|&(date, time)| first.early_closes.get(date) != Some(time)));
    merged
}

fn with_earlier_years(mut calendar: Calendar, released: &Calendar) -> Calendar {
    let earlier = ..calendar.from;
    calendar.closed.extend(released.closed.range(earlier));
    calendar.open.extend(released.open.range(earlier));
    calendar.early_closes.extend(released.early_closes.range(earlier));
    Calendar { from: calendar.from.min(released.from), ..calendar }
}

fn merge_definition(
    first: &Definition,
    current: &Definition,
    released: &Definition,
    differences: &mut BTreeSet<String>,
) -> Result<Definition> {
    let undated =
        |definition: &Definition| serde_json::json!(Definition { versions: Vec::new(), ..definition.clone() });
    let mut fields = undated(current);
    merge_fields(&undated(first), &mut fields, &undated(released), "", differences);
    let mut merged: Definition = serde_json::from_value(fields).map_err(invalid)?;
    merged.versions.clone_from(&current.versions);
    for version in
        released.versions.iter().filter(|own| !first.versions.contains(own) && !current.versions.contains(own))
    {
        differences.insert(format!("parameters change from {}", version.from));
        merged.versions.push(version.clone());
    }
    Ok(merged)
}

fn merge_fields(first: &Value, current: &mut Value, released: &Value, path: &str, differences: &mut BTreeSet<String>) {
    if first == released || current == released {
        return;
    }
    if let (Value::Object(fields), Value::Object(before), Value::Object(after)) = (&mut *current, first, released) {
        for key in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            merge_fields(&first[key], fields.entry(key).or_insert(Value::Null), &released[key], &path, differences);
        }
        return fields.retain(|_, value| !value.is_null());
    }
    differences.insert(match released {
        _ if path == "wkn" => "the WKN is stated".to_owned(),
        Value::Array(items) if items.iter().any(Value::is_object) => format!("{path} has {} entries", items.len()),
        value => format!("{path} becomes {value}"),
    });
    current.clone_from(released);
}

/// Returns `current` with the name, ISIN and WKN of `merged`. No level depends on these.
fn with_descriptive_fields(current: &Definition, merged: &Definition) -> Definition {
    let Definition { name, isin, wkn, .. } = merged.clone();
    Definition { name, isin, wkn, ..current.clone() }
}

/// Returns `current` with a version that turns it into `merged` from the date `from`.
fn dated(current: &Definition, merged: &Definition, from: NaiveDate) -> Result<Definition> {
    let dated = with_descriptive_fields(current, merged).becoming(merged, from);
    dated.ok_or_else(|| invalid(format!("the changes to {} can be adopted only for its whole history", current.id)))
}

impl Planner<'_> {
    pub(super) fn adopt_catalogue(&mut self, family: &str, from: Option<NaiveDate>) -> Result<()> {
        let view = self.state.view();
        let family = family.to_lowercase();
        let since = from.map(|from| self.effective_on(from)).transpose()?.unwrap_or(NaiveDate::MIN);
        let Changes { mut catalogue, amended_calendars, differences } = Changes::of(view, &family, since)?;
        if differences.is_empty() && amended_calendars.is_empty() {
            return Err(Error::Conflict(format!("this release has no change for a built-in family {family:?}")));
        }
        for merged in &mut catalogue.indices {
            self.effects.notified.push(merged.id);
            if let Some((current, from)) = view.definition(merged.id).ok().zip(from)
                && record::differ_in_rules(current.value, merged)
            {
                *merged = dated(current.value, merged, from)?;
            }
        }
        self.add_catalogue(catalogue)?;
        for amended in amended_calendars {
            self.replace_calendar(view.calendar(amended.id)?.value, amended)?;
        }

        self.effects.effective = from;
        Ok(())
    }
}
