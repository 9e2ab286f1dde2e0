//! The in-memory state that is folded from the reference streams. A copy is cheap, and an event clones only the part
//! that it changes.

use std::sync::Arc;

use chrono::NaiveDate;
use engine::{Definition, IndexId, Name, Position, Stamp, Time, View, definition::Limits};
use ledger::{Connection, Head, Selection, read};
use record::{Event, LedgerState, Stream, Topic};
use uuid::Uuid;

use super::{Access, Alerts, Registers, dependants::CachedDependants, fixings_snapshot::FixingsSnapshot};
use crate::{Error, Result};

#[derive(Clone, Default)]
pub struct State {
    #[deprecated(note = "use `State::ledger_state`")]
    pub book: Arc<LedgerState>,
    pub access: Arc<Access>,
    pub alerts: Arc<Alerts>,
    pub registers: Arc<Registers>,
    dependants: CachedDependants,
}

/// The state just after the event at `position` was recorded.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub position: Position,
    /// No level or notice has been recorded after this position. Ticks alone leave it as it is.
    pub news: Position,
    pub state: State,
    /// A counter that goes up whenever the log has lost events that this process knew. Positions from different
    /// generations cannot be compared.
    pub generation: u32,
    pub(crate) head: Head,
}

impl State {
    /// Returns the facts, runs, decisions and people: everything on which a level or its audit depends.
    #[expect(deprecated)]
    pub fn ledger_state(&self) -> &Arc<LedgerState> {
        &self.book
    }

    #[expect(deprecated)]
    pub(crate) fn ledger_state_mut(&mut self) -> &mut LedgerState {
        Arc::make_mut(&mut self.book)
    }

    pub fn view(&self) -> View<'_> {
        self.ledger_state().facts.latest()
    }

    /// Finds an index by its id, RIC, ISIN or WKN.
    pub fn index(&self, name: &str) -> Result<&Definition> {
        self.view().find_index(name).ok_or_else(|| Error::NotFound(format!("unknown index {name:?}")))
    }

    /// Returns a family's name as its definitions spell it.
    pub fn family(&self, name: &str) -> Result<String> {
        self.view().family(name).map(|_| name.to_lowercase()).map_err(Error::NotFound)
    }

    /// Returns one index, or all indices of a family. Exactly one of the two arguments must be given.
    pub fn indices(&self, index: Option<&str>, family: Option<&str>) -> Result<Vec<IndexId>> {
        match (index, family) {
            (Some(index), None) => Ok(vec![self.index(index)?.id]),
            (None, Some(family)) => self.view().family(family).map_err(Error::NotFound),
            _ => Err(Error::Invalid("give either an index or a family".to_owned())),
        }
    }

    /// Returns whether the facts and runs are unchanged since `earlier`, which is this state at an earlier position.
    pub(crate) fn has_same_facts_and_runs(&self, earlier: &Self) -> bool {
        let (now, then) = (self.ledger_state(), earlier.ledger_state());
        Arc::ptr_eq(&now.facts, &then.facts) && now.last_publication == then.last_publication
    }

    /// Returns everything on which some index depends, in no particular order.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = Name> {
        self.dependants.get(&self.ledger_state().facts).inputs()
    }

    /// Returns the indices that depend on an instrument. An index counts as depending on itself.
    pub(crate) fn dependants_of(&self, subject: Name) -> &[IndexId] {
        self.dependants.get(&self.ledger_state().facts).of(subject)
    }

    /// Returns the dependencies between indices.
    pub fn graph(&self) -> &engine::Graph {
        &self.dependants.get(&self.ledger_state().facts).graph
    }

    /// Returns the definitions of the indices that depend on an instrument, or on the inputs recorded for an index.
    pub(crate) fn users_of(&self, subject: Name) -> impl Iterator<Item = &Definition> {
        self.dependants_of(subject).iter().filter_map(|&index| Some(self.view().definition(index).ok()?.value))
    }

    /// Returns when an index opens on its first calculation day after `date`, if its calendar reaches that far.
    pub(crate) fn next_open(&self, index: IndexId, date: NaiveDate) -> Option<Time> {
        let definition = self.view().definition_on(index, date.succ_opt()?).ok()?.value;
        let next = self.view().calendar(definition.calendar).ok()?.value.shift(date, 1).ok()?;
        Some(definition.opens.on(next, definition.time_zone))
    }

    /// Returns the strictest limits on `date` among the indices that depend on an instrument.
    pub(crate) fn limits_of(&self, instrument: Name, date: NaiveDate) -> Limits {
        let indices = self.dependants_of(instrument).iter();
        let definitions = indices.filter_map(|&index| self.view().definition_on(index, date).ok());
        definitions.map(|definition| definition.value.limits).reduce(Limits::strictest).unwrap_or_default()
    }

    pub(crate) fn apply(&mut self, stream: Stream, stamp: Stamp, actor: Uuid, event: &Event) -> Result<()> {
        if stream.job.is_some() {
            if stream.day.is_none() {
                self.ledger_state_mut().take_compactly(stream, stamp, actor, event)?;
            }
            return Ok(());
        }
        let topic = stream.topic;
        let is_value = matches!(event, Event::Fixing(_) | Event::Rate(_));
        if matches!(event, Event::JobFinished(_)) || (matches!(topic, Topic::Catalogue | Topic::Data) && !is_value) {
            self.dependants.invalidate(stamp.position);
        }
        match topic {
            Topic::Access => Arc::make_mut(&mut self.access).apply(stamp, event),
            Topic::Alerts => Arc::make_mut(&mut self.alerts).apply(stamp, actor, event),
            Topic::Registers => Arc::make_mut(&mut self.registers).apply(stamp, actor, event),
            Topic::People => {
                // A binding ends the person's invitation, which is a matter of access.
                Arc::make_mut(&mut self.access).apply(stamp, event);
                self.ledger_state_mut().apply(stamp, actor, event)?;
            }
            Topic::Catalogue | Topic::Keys | Topic::Decisions | Topic::Data | Topic::Runs | Topic::Jobs => {
                self.ledger_state_mut().apply(stamp, actor, event)?;
            }
            Topic::Ticks | Topic::Levels | Topic::Refusals | Topic::Operations | Topic::Checkpoints | Topic::Stamps => {
            }
        }
        Ok(())
    }
}

/// Returns whether an event in this stream can come with a level or a notice.
pub(super) fn brings_news(stream: Stream) -> bool {
    stream.job.is_none() && !matches!(stream.topic, Topic::Ticks | Topic::Operations | Topic::Refusals)
}

impl Snapshot {
    /// Applies the events recorded up to `head`. The log at `head` must contain this snapshot's head.
    pub(super) async fn caught_up(mut self, connection: &mut Connection, head: Head) -> Result<Self> {
        if head.position > self.position {
            let is_far_behind = self.position == 0 || head.position - self.position > read::MAX_SCAN;
            let mut grown = if is_far_behind {
                read::reference_streams(connection, self.position).await?
            } else {
                read::streams_grown_since(connection, self.position, head.position).await?
            };
            if is_far_behind || grown.iter().any(|end| brings_news(end.stream)) {
                self.news = head.position;
            }
            grown.retain(|end| end.stream.day.is_none());
            let fixings_snapshot =
                if self.position == 0 { FixingsSnapshot::load(connection, head.position).await? } else { None };
            let mut events = match fixings_snapshot {
                Some(fixings_snapshot) => {
                    let (covered, others): (Vec<_>, Vec<_>) =
                        grown.into_iter().partition(|end| fixings_snapshot.covers(end));
                    let mut events = Selection::of_streams(connection, &others, 0, head.position).await?;
                    events
                        .add_without_old_values(connection, &covered, fixings_snapshot.position, head.position)
                        .await?;
                    self.state.ledger_state_mut().facts = Arc::new(fixings_snapshot.into_facts());
                    events
                }
                None => Selection::of_streams(connection, &grown, self.position, head.position).await?,
            };
            while let Some(page) = events.next_page(connection).await? {
                for envelope in page {
                    self.state.apply(envelope.stream, envelope.stamp(), envelope.actor, &Event::decode(&envelope)?)?;
                }
            }
        }
        Ok(Self { position: head.position, head, ..self })
    }

    /// Fails if the log has lost events since `earlier`, in which case a job that began then cannot go on.
    pub(crate) fn check_continues(&self, earlier: &Self) -> Result<()> {
        if self.generation != earlier.generation {
            return Err(Error::Overtaken("the log has lost events since the job began".to_owned()));
        }
        Ok(())
    }

    pub(super) fn is_newer_than(&self, other: &Self) -> bool {
        let age = |snapshot: &Self| (snapshot.generation, snapshot.position, snapshot.head.recorded_at);
        age(self) > age(other)
    }
}
