//! Explains a level from the terms that were recorded with it. Nothing is recalculated from inputs.

use std::collections::BTreeSet;

use chrono::{DateTime, NaiveDate, Utc};
pub use engine::explanation::{Arithmetic, Member, Step, Term};
use engine::{
    Action, Definition, Fault, INSTANT, IndexId, InstrumentId, Known, Level, Outcome, Position, Quote, Series, Source,
    Terms, Time, TimeOfDay, Warning, timestamp,
};
use record::{Case, Envelope, Event, LedgerState, Run, Withheld};
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{Actor, Names};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Explanation {
    pub index: String,
    /// `close`, `intraday`, `restrike` or `strategy`.
    pub series: &'static str,
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub level: Decimal,
    pub status: &'static str,
    /// The level's position in the log. It is null for the level at a tick, which is derived on request and not
    /// recorded.
    pub position: Option<Position>,
    pub revision: Option<u32>,
    #[serde(flatten)]
    pub arithmetic: Arithmetic,
    pub inputs: Vec<Input>,
    /// The closes and levels of other indices that this level was calculated from. Each has an explanation of its own.
    pub parents: Vec<ParentLevel>,
    pub disregarded: Vec<Disregarded>,
    /// The fallbacks of that day, such as an earlier price used for a missing one, and other departures from the normal
    /// procedure.
    pub fallbacks: Vec<String>,
    /// The index events of that day up to this level, such as restrikes and corporate actions.
    pub events: Vec<String>,
    /// The events that were published for that day, and that a restatement has since reversed or changed.
    pub withdrawn: Vec<Withdrawn>,
    pub decisions: Vec<DecisionTaken>,
    pub versions: Versions,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Input {
    /// The part that the input plays in the calculation.
    pub role: String,
    pub position: Position,
    #[serde(rename = "type")]
    pub kind: String,
    pub summary: String,
    pub source: Option<String>,
    pub submitter: Actor,
    pub applies_at: DateTime<Utc>,
    pub recorded_at: DateTime<Utc>,
}

/// A close or an intraday level of a parent.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct ParentLevel {
    /// The part that the level plays in the calculation.
    pub role: &'static str,
    pub index: String,
    /// `close` or `intraday`.
    pub series: &'static str,
    /// The date of a close. It is null for an intraday level.
    pub date: Option<NaiveDate>,
    /// The time of an intraday level. It is null for a close.
    pub time: Option<DateTime<Utc>>,
    /// The value that was used, adjusted for any split of the parent since.
    pub level: Decimal,
    /// The position of the parent's run that the level came from.
    pub run: Option<Position>,
    /// If that run has been replaced since, a time at which it was in force. Give it as `as_known_at` to the parent.
    pub as_known_at: Option<DateTime<Utc>>,
    /// The API path of the level's explanation. It is null if you are not entitled to the parent.
    pub explanation: Option<String>,
}

impl ParentLevel {
    /// Returns the path of the level below `/indices`, as the API and the console both have it.
    pub fn path(&self) -> String {
        match (self.date, self.time) {
            (Some(date), _) => format!("/indices/{}/closes/{date}", self.index),
            (None, time) => format!("/indices/{}/levels/{}", self.index, timestamp(time.unwrap_or_default())),
        }
    }

    /// Returns the query string that selects the revision which was used. It is empty if that is the one in force.
    pub fn query(&self) -> String {
        self.as_known_at.map(|time| format!("?as_known_at={}", timestamp(time))).unwrap_or_default()
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Disregarded {
    pub what: String,
    pub reason: String,
    pub first_position: Position,
    pub last_position: Position,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Withdrawn {
    pub time: DateTime<Utc>,
    pub what: String,
    pub withdrawn_at: DateTime<Utc>,
    pub decision: Option<Uuid>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct DecisionTaken {
    pub id: Uuid,
    pub kind: &'static str,
    pub summary: String,
    pub reason: String,
    pub proposed_by: Actor,
    pub approved_by: Option<Actor>,
    pub approved_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Versions {
    /// The position of the definition's event.
    pub definition: Position,
    /// The date from which the definition's dated version in force applies, if there is one.
    pub definition_from: Option<NaiveDate>,
    pub calendar: String,
    pub calendar_position: Position,
    pub engine: u32,
}

/// A level, and the related events from the log that are needed to explain it.
pub struct Evidence<'a> {
    pub book: &'a LedgerState,
    pub names: &'a Names,
    pub run: &'a Run,
    pub time: Time,
    pub date: NaiveDate,
    pub level: &'a Level,
    /// The level's position and revision, if it is recorded.
    pub recorded: Option<(Position, u32)>,
    /// The events at the positions that [`references`] gives.
    pub referenced: Vec<(Envelope, Event)>,
    /// The other events of that day for the level's instruments and for its run.
    pub surrounding: Vec<(Envelope, Event)>,
    pub withdrawn: Vec<Withdrawn>,
}

/// Returns the positions of the events that a level was calculated from, each with its role.
pub fn references(level: &Level) -> Vec<(String, Position)> {
    let in_force = [("definition", level.definition), ("calendar", level.calendar)];
    level.terms.references().chain(in_force).map(|(role, position)| (role.to_owned(), position)).collect()
}

/// Returns the instruments whose prices a level was calculated from.
pub fn priced(terms: &Terms) -> Vec<InstrumentId> {
    terms.priced()
}

impl Evidence<'_> {
    pub fn explain(&self) -> Result<Explanation, Fault> {
        let level = self.level;
        let index = self.index();
        let definition = self.book.facts.as_of(level.definition).definition_on(index, self.date)?.value;
        let outcomes = || {
            self.surrounding.iter().filter_map(|(_, event)| match event {
                Event::Determined(determined) if determined.date == self.date && determined.time <= self.time => {
                    Some(&determined.outcome)
                }
                _ => None,
            })
        };
        let warnings =
            outcomes().filter_map(|outcome| if let Outcome::Warning(warning) = outcome { Some(warning) } else { None });
        let events = outcomes()
            .filter_map(|outcome| if let Outcome::Event(event) = outcome { Some(event.to_string()) } else { None });
        Ok(Explanation {
            index: index.to_string(),
            series: level.series.into(),
            date: self.date,
            time: self.time,
            level: level.value,
            status: level.status.into(),
            position: self.recorded.map(|(position, _)| position),
            revision: self.recorded.map(|(_, revision)| revision),
            arithmetic: Arithmetic::of(level, definition)?,
            inputs: references(level).into_iter().filter_map(|(role, position)| self.input(role, position)).collect(),
            parents: level
                .terms
                .parent_levels()
                .into_iter()
                .filter_map(|(role, price)| self.parent(role, price))
                .collect(),
            disregarded: self
                .disregarded_spans(definition)
                .chain(self.surrounding.iter().filter_map(|(envelope, event)| self.disregarded(envelope, event)))
                .collect(),
            fallbacks: warnings.map(Warning::to_string).collect(),
            events: events.collect(),
            withdrawn: self.withdrawn.clone(),
            decisions: self.decisions().into_iter().map(|case| DecisionTaken::of(case, self.names)).collect(),
            versions: Versions {
                definition: level.definition,
                definition_from: definition.versions.last().map(|version| version.from),
                calendar: definition.calendar.to_string(),
                calendar_position: level.calendar,
                engine: self.run.behaviour_on(&self.book.facts, self.time.date_naive())?.version(),
            },
        })
    }

    fn index(&self) -> IndexId {
        self.run.started.plan.index
    }

    /// Returns the position up to which the log was known when the level was last determined. That is later than the
    /// level's own position if a later run left the level unchanged.
    fn position(&self) -> Position {
        self.recorded.map_or(Position::MAX, |(position, _)| position.max(self.run.published.position))
    }

    fn parent(&self, role: &'static str, Quote { value, source }: Quote) -> Option<ParentLevel> {
        let (index, series, date, time, struck_at) = match source {
            Source::ParentClose { index, date } => {
                let view = self.book.facts.latest();
                (index, Series::Close, Some(date), None, view.fixes_at(view.definition(index).ok()?.value, date))
            }
            Source::ParentLevel { index, time } => (index, Series::Intraday, None, Some(time), time),
            Source::Tick { .. } | Source::Fixing { .. } | Source::Vwap { .. } => return None,
        };
        let (day, replaced_at) = (struck_at.date_naive(), self.book.replaced_at(self.run));
        let run = self.book.run_on(index, day, replaced_at);
        let is_replaced = run != self.book.run_on(index, day, Time::MAX_UTC);
        Some(ParentLevel {
            role,
            index: index.to_string(),
            series: series.into(),
            date,
            time,
            level: value,
            run: run.map(Run::position),
            as_known_at: is_replaced.then(|| replaced_at - INSTANT),
            explanation: None,
        })
    }

    fn input(&self, role: String, position: Position) -> Option<Input> {
        let (envelope, event) = self.referenced.iter().find(|(envelope, _)| envelope.position == position)?;
        let source = match (event, event.provenance()) {
            (Event::Tick(_, tick), _) => Some(tick.source.to_string()),
            (_, Some(provenance)) => {
                provenance.source.clone().or_else(|| provenance.decision.map(|id| format!("decision {id}")))
            }
            _ => None,
        };
        Some(Input {
            role,
            position,
            kind: envelope.kind.to_string(),
            summary: event.summary(),
            source,
            submitter: self.names.actor(envelope.actor),
            applies_at: envelope.applies_at,
            recorded_at: envelope.recorded_at,
        })
    }

    /// Returns the spans of that day's ticks that the committee has disregarded. They come from the decisions, because
    /// the engine reports unused ticks only at a close.
    fn disregarded_spans(&self, definition: &Definition) -> impl Iterator<Item = Disregarded> {
        let view = self.book.facts.as_of(self.position());
        let day_begins = TimeOfDay::START.on(self.date, definition.time_zone);
        let spans = view
            .inputs_of(self.index())
            .into_iter()
            .flat_map(move |instrument| view.disregarded_spans(instrument).map(move |span| (instrument, span)));
        let of_day = spans.filter(move |(_, Known { value: (from, to), .. })| day_begins <= *to && *from <= self.time);
        of_day.map(|(instrument, Known { position, value: (from, to) })| Disregarded {
            what: format!("{instrument} ticks from {} to {}", timestamp(from), timestamp(to)),
            reason: "the committee has disregarded them".to_owned(),
            first_position: position,
            last_position: position,
        })
    }

    /// Says why an event was not used for the level. Returns `None` if it was used, or is not an input.
    fn disregarded(&self, envelope: &Envelope, event: &Event) -> Option<Disregarded> {
        let position = envelope.position;
        let reason = match event {
            Event::Determined(determined) => {
                let Outcome::Unused(unused) = determined.outcome else { return None };
                let what = format!("{} of the {} prices", unused.count, unused.instrument);
                return Some(Disregarded {
                    what,
                    reason: unused.reason.to_string(),
                    first_position: unused.first,
                    last_position: unused.last,
                });
            }
            _ if let Some(withheld) = event.provenance().and_then(|provenance| provenance.withheld) => match withheld {
                Withheld::ConflictsWith(other) => format!("it conflicts with position {other}"),
                Withheld::Implausible if matches!(event, Event::Fixing(_)) => {
                    "it looks like another unit, and was withheld".to_owned()
                }
                Withheld::Implausible => "it is implausible, and was withheld".to_owned(),
                Withheld::Early => "it was recorded before its day had begun".to_owned(),
                Withheld::NeedsDecision => "it needs a committee decision".to_owned(),
            },
            Event::Fixing(_) | Event::Rate(_) | Event::Action(_) if position > self.position() => {
                "it was recorded after this level had been published".to_owned()
            }
            Event::Fixing(stated) => self.why_replaced(stated.value.instrument, stated.value.date, position)?,
            Event::Rate(stated) => self.why_replaced(stated.value.instrument, stated.value.date, position)?,
            Event::Action(stated) => {
                let Action { instrument, ex_date, .. } = stated.value;
                let in_force = self.book.facts.as_of(self.position()).actions(instrument, ex_date..=ex_date);
                let is_gone = in_force.iter().all(|action| action.position != position);
                is_gone.then(|| "the committee has cancelled or replaced it".to_owned())?
            }
            // A run uses every input that arrived before it, so only later ones were missed.
            Event::InputsLate(_) if position > self.run.position() => {
                "the level was determined without them".to_owned()
            }
            Event::InputsExcluded(_) => "the committee has decided not to restate".to_owned(),
            _ => return None,
        };
        Some(Disregarded { what: event.summary(), reason, first_position: position, last_position: position })
    }

    /// Says why the fixing or rate at `position` is no longer in force, or returns `None` if it still is.
    fn why_replaced(&self, instrument: InstrumentId, date: NaiveDate, position: Position) -> Option<String> {
        match self.book.facts.as_of(self.position()).value(instrument, date) {
            Some(in_force) if in_force.position == position => None,
            Some(in_force) => Some(format!("it was corrected at position {}", in_force.position)),
            None => Some("the committee set it aside".to_owned()),
        }
    }

    /// Returns the decisions behind the level's inputs, and those of every restatement that covered its day. The latter
    /// count because each close depends on the one before.
    fn decisions(&self) -> Vec<&Case> {
        let events = self
            .referenced
            .iter()
            .chain(&self.surrounding)
            .filter(|(envelope, _)| envelope.position <= self.position());
        let runs = self.book.runs.get(&self.index()).into_iter().flatten();
        let runs =
            runs.filter(|run| run.stamp.position <= self.run.stamp.position && run.covers(self.time.date_naive()));
        let restatements =
            runs.filter(|run| run.stamp.recorded_at >= self.time || run.started.cause != record::RunCause::Restatement);
        let ids: BTreeSet<Uuid> = events
            .filter_map(|(_, event)| event.provenance()?.decision)
            .chain(restatements.filter_map(|run| run.started.decision))
            .collect();
        let mut cases: Vec<&Case> = ids.iter().filter_map(|id| self.book.decisions.get(id)).collect();
        cases.sort_by_key(|case| case.closed.map(|act| act.position));
        cases
    }
}

impl DecisionTaken {
    pub fn of(case: &Case, names: &Names) -> Self {
        Self {
            id: case.id,
            kind: case.decision.kind(),
            summary: case.decision.summary(),
            reason: case.reason.clone(),
            proposed_by: names.actor(case.opened.by),
            approved_by: case.closed.map(|act| names.actor(act.by)),
            approved_at: case.closed.map(|act| act.at),
        }
    }
}
