//! The standing events, folded in memory. A copy is cheap, and only the part that an event touches is cloned.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, OnceLock},
};

use engine::{CalendarId, Definition, IndexId, Name, Position, Stamp, View};
use record::{Book, Event, Topic};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Access, Alerts, Error, Registers, Result};

#[derive(Clone, Default)]
pub struct State {
    pub book: Arc<Book>,
    pub access: Arc<Access>,
    pub alerts: Arc<Alerts>,
    pub registers: Arc<Registers>,
    /// Worked out when first needed, and shared by all copies until a fact could change it.
    dependants: Arc<OnceLock<Arc<Dependants>>>,
}

/// For each instrument, the indices that depend on it. An index counts as depending on itself.
pub(crate) type Dependants = BTreeMap<Name, Vec<IndexId>>;

/// The state once the event at `position` had been recorded.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub position: Position,
    /// No level or notice has been recorded after this position. Ticks alone leave it as it is.
    pub news: Position,
    pub state: State,
}

impl State {
    pub fn view(&self) -> View<'_> {
        self.book.facts.latest()
    }

    /// Finds an index by its id, RIC or ISIN.
    pub fn index(&self, name: &str) -> Result<&Definition> {
        self.view().find_index(name).ok_or_else(|| Error::NotFound(format!("unknown index {name:?}")))
    }

    /// A family's name as its definitions have it.
    pub fn family(&self, name: &str) -> Result<String> {
        self.view().family(name).map(|_| name.to_lowercase()).map_err(Error::NotFound)
    }

    /// One index, or a whole family.
    pub fn indices(&self, index: Option<&str>, family: Option<&str>) -> Result<Vec<IndexId>> {
        match (index, family) {
            (Some(index), None) => Ok(vec![self.index(index)?.id]),
            (None, Some(family)) => self.view().family(family).map_err(Error::NotFound),
            _ => Err(Error::Invalid("give either an index or a family".to_owned())),
        }
    }

    pub(crate) fn dependants(&self) -> &Arc<Dependants> {
        self.dependants.get_or_init(|| {
            let mut dependants = Dependants::new();
            for &Definition { id, .. } in self.view().definitions() {
                for input in self.view().inputs_of(id).into_iter().chain([id]) {
                    dependants.entry(input).or_default().push(id);
                }
            }
            Arc::new(dependants)
        })
    }

    pub(crate) fn dependants_of(&self, subject: Name) -> &[IndexId] {
        self.dependants().get(&subject).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn apply(&mut self, topic: Topic, stamp: Stamp, actor: Uuid, event: &Event) -> Result<()> {
        if matches!(topic, Topic::Catalogue | Topic::Data) && !matches!(event, Event::Fixing(_) | Event::Rate(_)) {
            self.dependants = Arc::default();
        }
        match topic {
            Topic::Access => Arc::make_mut(&mut self.access).apply(stamp, event),
            Topic::Alerts => Arc::make_mut(&mut self.alerts).apply(stamp, actor, event),
            Topic::Registers => Arc::make_mut(&mut self.registers).apply(stamp, actor, event),
            Topic::Catalogue | Topic::People | Topic::Keys | Topic::Decisions | Topic::Data | Topic::Runs => {
                Arc::make_mut(&mut self.book).apply(stamp, actor, event)?;
            }
            Topic::Ticks | Topic::Levels | Topic::Refusals | Topic::Operations | Topic::Checkpoints => {}
        }
        Ok(())
    }
}

/// Every calendar that an index can depend on.
pub(crate) fn calendars_of(definition: &Definition) -> BTreeSet<CalendarId> {
    let venues = definition.basket.iter().flat_map(|basket| &basket.venues).filter_map(|venue| venue.calendar);
    definition
        .versions
        .iter()
        .filter_map(|version| version.calendar)
        .chain(venues)
        .chain([definition.calendar])
        .collect()
}

impl Snapshot {
    pub(crate) async fn caught_up(mut self, connection: &mut PgConnection, head: Position) -> Result<Self> {
        if head > self.position {
            for envelope in ledger::read::standing(connection, self.position, head).await? {
                self.state.apply(
                    envelope.stream.topic,
                    envelope.stamp(),
                    envelope.actor,
                    &Event::decode(&envelope)?,
                )?;
            }
            (self.position, self.news) = (head, head);
        }
        Ok(self)
    }
}
