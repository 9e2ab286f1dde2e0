//! Alerts: raised by the service, acknowledged by a person, both on record. An alert never holds a price back.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use engine::{IndexEvent, IndexId, Name, Outcome, Output, Position, Reason, Stamp, Time, Warning};
use record::{Act, AlertAcknowledged, AlertKind, AlertRaised, Event, SYSTEM};
use uuid::Uuid;

use crate::{Administration, Error, Result, State, error::required_text, write::Write};

#[derive(Clone, Debug)]
pub struct Alert {
    pub id: Position,
    pub raised_at: Time,
    pub details: AlertRaised,
    pub acknowledged: Option<(Act, String)>,
}

#[derive(Clone, Default)]
pub struct Alerts {
    pub all: BTreeMap<Position, Alert>,
    latest: BTreeMap<(AlertKind, Option<Name>, String), Position>,
}

impl Alerts {
    pub fn open(&self) -> impl DoubleEndedIterator<Item = &Alert> {
        self.all.values().filter(|alert| alert.acknowledged.is_none())
    }

    pub(crate) fn apply(&mut self, stamp: Stamp, actor: Uuid, event: &Event) {
        let Stamp { position, recorded_at: at } = stamp;
        match event {
            Event::AlertRaised(raised) => {
                self.latest.insert((raised.kind, raised.subject, raised.occasion.clone()), position);
                self.all.insert(
                    position,
                    Alert { id: position, raised_at: at, details: (**raised).clone(), acknowledged: None },
                );
            }
            Event::AlertAcknowledged(done) => {
                self.all.entry(done.alert).and_modify(|alert| {
                    alert.acknowledged = Some((Act { position, at, by: actor }, done.note.clone()))
                });
            }
            _ => {}
        }
    }

    /// A state of affairs is reported once. Bad data is reported again if more comes after the acknowledgement.
    pub(crate) fn is_news(&self, alert: &AlertRaised) -> bool {
        use AlertKind::{ConflictingData, DecisionNeeded, LateData, Outlier, UnitError};
        let earlier =
            self.latest.get(&(alert.kind, alert.subject, alert.occasion.clone())).and_then(|id| self.all.get(id));
        let recurs = matches!(alert.kind, ConflictingData | DecisionNeeded | LateData | Outlier | UnitError);
        earlier.is_none_or(|earlier| recurs && earlier.acknowledged.is_some())
    }
}

pub(crate) fn alert(
    kind: AlertKind,
    subject: Name,
    occasion: impl ToString,
    indices: Vec<IndexId>,
    message: String,
) -> AlertRaised {
    AlertRaised { kind, subject: Some(subject), occasion: occasion.to_string(), indices, message }
}

impl Write<'_> {
    /// An alert that names no indices is given those that depend on its subject.
    pub async fn raise(&mut self, alerts: Vec<AlertRaised>) -> Result<()> {
        for mut alert in alerts {
            if self.state.alerts.is_news(&alert) {
                if let Some(subject) = alert.subject.filter(|_| alert.indices.is_empty()) {
                    alert.indices = self.state.dependants_of(subject).to_vec();
                }
                tracing::warn!(kind = %alert.kind, "{}", alert.message);
                self.append(SYSTEM, vec![alert.into()]).await?;
            }
        }
        Ok(())
    }
}

/// Gathers what in the engine's outputs needs a person, so that one cause gives one alert.
#[derive(Default)]
pub(crate) struct Concerns(BTreeMap<Cause, (BTreeSet<IndexId>, BTreeSet<NaiveDate>)>);

/// A kind, a subject and a message.
type Cause = (AlertKind, Name, String);

impl Concerns {
    pub fn note(&mut self, index: IndexId, output: &Output) {
        let concern = match &output.outcome {
            Outcome::Warning(warning) => {
                let (kind, subject) = match *warning {
                    Warning::MissingFixing { instrument } => (AlertKind::MissingFixing, instrument),
                    Warning::PathNotSeen { instrument } => (AlertKind::PathNotSeen, instrument),
                    Warning::NoVolume { instrument } => (AlertKind::NoVolume, instrument),
                    Warning::StaleRate { instrument, .. } => (AlertKind::StaleRate, instrument),
                    Warning::NoUniverse | Warning::EmptySelection | Warning::NoCutOffDay => {
                        (AlertKind::Selection, index)
                    }
                };
                (kind, subject, warning.to_string())
            }
            Outcome::Event(event @ (IndexEvent::Floored { .. } | IndexEvent::Terminated)) => {
                (AlertKind::WipeOut, index, format!("{index}: {event}"))
            }
            Outcome::Event(event @ IndexEvent::Failed { .. }) => {
                (AlertKind::CalculationFailed, index, format!("{index}: {event}"))
            }
            Outcome::Unused(unused) if unused.reason == Reason::Late => (
                AlertKind::LateData,
                unused.instrument,
                format!("{} ticks came too late to be used", unused.instrument),
            ),
            _ => return,
        };
        let (indices, dates) = self.0.entry(concern).or_default();
        indices.insert(index);
        dates.insert(output.date);
    }

    pub fn alerts(self, state: &State) -> Vec<AlertRaised> {
        let alerts = self.0.into_iter().filter_map(|((kind, subject, message), (indices, dates))| {
            let (first, last) = dates.first().zip(dates.last())?;
            let when = if first == last {
                format!("on {first}")
            } else {
                format!("on {} days from {first} to {last}", dates.len())
            };
            // Late ticks are normally reported as they come. This catches those that came while nothing was running.
            let is_reported = state.alerts.latest.contains_key(&(kind, Some(subject), first.to_string()));
            (!is_reported).then(|| alert(kind, subject, first, Vec::from_iter(indices), format!("{message} ({when})")))
        });
        alerts.collect()
    }
}

impl Administration {
    pub async fn acknowledge(&self, actor: Uuid, id: Position, note: &str) -> Result<Alert> {
        let note = required_text("note", note, 2000)?;
        let unknown = || Error::NotFound(format!("unknown alert {id}"));
        let acknowledge = |state: &State| match state.alerts.all.get(&id).ok_or_else(unknown)? {
            Alert { acknowledged: Some(_), .. } => {
                Err(Error::Conflict(format!("alert {id} has been acknowledged already")))
            }
            open => Ok(AlertAcknowledged { alert: id, subject: open.details.subject, note }.into()),
        };
        self.record(actor, acknowledge).await?.state.alerts.all.get(&id).cloned().ok_or_else(unknown)
    }
}
