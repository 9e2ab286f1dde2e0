//! Finds the engine outputs that need a person's attention, and turns them into alerts and draft decisions.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use engine::{HoldCause, IndexEvent, IndexId, InstrumentId, Name, Outcome, Output, Reason, Time, Warning, timestamp};
use record::{AlertKind, AlertRaised, Decision};

use crate::{
    Result,
    store::{NewDraft, State, Write, alert},
};

/// The most unit errors reported at once. A history that is in the wrong unit throughout needs only one decision.
const MAX_UNIT_ERROR_DRAFTS: usize = 20;

/// The conditions found in a batch of outputs, grouped so that one cause gives one alert.
#[derive(Default)]
pub(crate) struct AlertConditions {
    /// The indices and dates that each cause affects.
    causes: BTreeMap<Cause, (BTreeSet<IndexId>, BTreeSet<NaiveDate>)>,
    /// The time and message of each instrument's first withheld tick on each day.
    withheld_ticks: BTreeMap<(InstrumentId, NaiveDate), (Time, String)>,
    /// The index, time and message of each restrike.
    restrikes: Vec<(IndexId, Time, String)>,
    holds: Vec<AlertRaised>,
    /// The ticks that triggered a restrike behind published levels, each with its indices and its message.
    late_triggers: BTreeMap<(InstrumentId, Time), (Vec<IndexId>, String)>,
}

/// An alert's kind, subject and message.
type Cause = (AlertKind, Name, String);

/// Whether outputs are determined for the first time, or replace earlier ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pass {
    First,
    /// A recalculation meets the old fallbacks again, so those raise no alert. A wipe-out, a failure or a newly
    /// withheld tick still does.
    Recalculation,
}

impl AlertConditions {
    pub fn add(&mut self, index: IndexId, output: &Output) {
        let cause = match &output.outcome {
            Outcome::Warning(warning) => {
                let (kind, subject) = match *warning {
                    Warning::MissingFixing { instrument } | Warning::MissingRate { instrument, .. } => {
                        (AlertKind::MissingFixing, instrument)
                    }
                    Warning::PathNotSeen { instrument } => (AlertKind::PathNotSeen, instrument),
                    Warning::NoVolume { instrument } => (AlertKind::NoVolume, instrument),
                    Warning::StaleRate { instrument, .. } => (AlertKind::StaleRate, instrument),
                    Warning::OldExchangeRate { instrument, .. } => (AlertKind::OldExchangeRate, instrument),
                    Warning::LargeDividend { instrument } => (AlertKind::ImplausibleAction, instrument),
                    Warning::ParentWipedOut { .. } | Warning::ParentEnded { .. } => (AlertKind::ParentEnded, index),
                    Warning::NoUniverse
                    | Warning::EmptySelection
                    | Warning::NoCutOffDay
                    | Warning::NotJoined { .. }
                    | Warning::CapNotMet { .. }
                    | Warning::MembersUnchanged { .. } => (AlertKind::Selection, index),
                    Warning::LateTrigger { instrument, .. } => {
                        let (indices, _) = self
                            .late_triggers
                            .entry((instrument, output.time))
                            .or_insert((Vec::new(), warning.to_string()));
                        indices.push(index);
                        return;
                    }
                    Warning::UnitError { instrument, time, .. } => {
                        self.withheld_ticks
                            .entry((instrument, time.date_naive()))
                            .or_insert((time, warning.to_string()));
                        return;
                    }
                };
                (kind, subject, warning.to_string())
            }
            Outcome::Event(event @ (IndexEvent::Floored { .. } | IndexEvent::Terminated)) => {
                (AlertKind::WipeOut, index, format!("{index}: {event}"))
            }
            Outcome::Event(event @ IndexEvent::Restrike { .. }) => {
                self.restrikes.push((index, output.time, format!("{index}: {event} ({})", timestamp(output.time))));
                return;
            }
            Outcome::Event(event @ IndexEvent::Failed { .. }) => {
                (AlertKind::CalculationFailed, index, format!("{index}: {event}"))
            }
            Outcome::CloseHeld(held) => {
                let remedy = match held.causes.iter().any(|cause| matches!(cause, HoldCause::ParentHeld { .. })) {
                    true => "Deal with the parent's close first",
                    false => "Release it, or correct its inputs",
                };
                let message = format!("the {index} close of {} is {held}. {remedy}", output.date);
                self.holds.push(alert(AlertKind::CloseHeld, index, output.date, vec![index], message));
                return;
            }
            Outcome::Unused(unused) if unused.reason == Reason::Late => (
                AlertKind::LateData,
                unused.instrument,
                format!("{} ticks came too late to be used", unused.instrument),
            ),
            _ => return,
        };
        let (indices, dates) = self.causes.entry(cause).or_default();
        indices.insert(index);
        dates.insert(output.date);
    }

    /// Raises the alerts and opens the drafts. Returns the alerts' messages.
    pub async fn report(mut self, write: &mut Write<'_>, pass: Pass) -> Result<Vec<String>> {
        let mut drafts = Vec::new();
        let withheld_ticks = std::mem::take(&mut self.withheld_ticks);
        let restrikes = self.restrike_alerts(write, pass);
        let holds = std::mem::take(&mut self.holds);
        let late_triggers = std::mem::take(&mut self.late_triggers);
        let mut alerts = self.alerts(&write.state);
        alerts.retain(|alert| {
            pass == Pass::First
                || matches!(alert.kind, AlertKind::WipeOut | AlertKind::CalculationFailed | AlertKind::ParentEnded)
        });
        alerts.extend(restrikes.into_iter().chain(holds));
        for ((instrument, date), (time, message)) in withheld_ticks.into_iter().take(MAX_UNIT_ERROR_DRAFTS) {
            let withheld = alert(AlertKind::UnitError, instrument, date, Vec::new(), message.clone());
            let is_old = pass == Pass::Recalculation
                && write.state.alerts.was_raised(withheld.kind, instrument, date.to_string());
            if !is_old && write.state.alerts.should_raise(&withheld) {
                let decision = Decision::AcceptTicks { instrument: instrument.to_string(), from: time, to: time };
                drafts.push(NewDraft { subject: instrument, decision, reason: message });
                alerts.push(withheld);
            }
        }
        for ((instrument, time), (indices, warning)) in late_triggers {
            let message = format!("{warning}. Restate them, or disregard the tick of {}", timestamp(time));
            let decision = Decision::AcceptLateInputs { instrument: instrument.to_string(), from: time.date_naive() };
            drafts.push(NewDraft { subject: instrument, decision, reason: message.clone() });
            alerts.push(alert(AlertKind::LateData, instrument, timestamp(time), indices, message));
        }
        let messages = alerts.iter().map(|alert| alert.message.clone()).collect();
        write.raise(alerts).await?;
        write.open_drafts(drafts).await?;
        Ok(messages)
    }

    /// Returns alerts for live restrikes. Back-filled restrikes get none, and nor do those that a restatement moves on
    /// earlier days, because its preview showed them.
    fn restrike_alerts(&self, write: &Write<'_>, pass: Pass) -> Vec<AlertRaised> {
        let is_news = |(index, time, _): &&(IndexId, Time, String)| {
            let is_live =
                write.state.ledger_state().launched_at(*index).is_some_and(|launched_at| launched_at <= *time);
            is_live && (pass == Pass::First || time.date_naive() == write.now().date_naive())
        };
        let news = self.restrikes.iter().filter(is_news);
        news.map(|(index, time, message)| {
            alert(AlertKind::Restrike, *index, timestamp(*time), vec![*index], message.clone())
        })
        .collect()
    }

    fn alerts(self, state: &State) -> Vec<AlertRaised> {
        let alerts = self.causes.into_iter().filter_map(|((kind, subject, message), (indices, dates))| {
            let (first, last) = dates.first().zip(dates.last())?;
            let when = if first == last {
                format!("on {first}")
            } else {
                format!("on {} days from {first} to {last}", dates.len())
            };
            // An earlier alert may cover some of these indices: late ticks are normally reported on arrival, and
            // indices with different closing times meet the same cause one after another.
            let day = first.to_string();
            let earlier =
                Vec::from_iter(state.alerts.about(kind, subject).filter(|own| own.details.occasion.starts_with(&day)));
            let is_named = |index: &IndexId| earlier.iter().any(|own| own.details.indices.contains(index));
            let unnamed = Vec::from_iter(indices.into_iter().filter(|index| !is_named(index)));
            let occasion = if earlier.is_empty() { day.clone() } else { format!("{day} for {}", unnamed.first()?) };
            Some(alert(kind, subject, occasion, unnamed, format!("{message} ({when})")))
        });
        alerts.collect()
    }
}
