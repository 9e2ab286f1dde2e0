//! Records fixings, rates, corporate actions, halts and universes. A second value never replaces the first by itself.

use std::collections::BTreeMap;

use engine::{
    Action, ActionKind, ActionTerms, Exact, Fixing, Known, Name, Observation, Position, Rate, Time, midnight,
};
use market_data::Row;
use record::{AlertKind, Decision, Event, Number, Provenance, Stream, Topic, Withheld};
use rust_decimal::{Decimal, dec};

use super::Intake;
use crate::{Result, alerts::alert, stated, write::Write};

/// A file that conflicts throughout is a matter for one decision, not for thousands of drafts.
const MOST_DRAFTS: usize = 20;
const OUTLIER_PERCENT: Decimal = dec!(10);

/// Whether a price is implausibly far from the one before it, and how.
pub(crate) fn suspicious_move(before: Decimal, price: Decimal) -> Option<(AlertKind, String)> {
    let (low, high) = (before.min(price), before.max(price));
    if (high - low).checked_mul(Decimal::ONE_HUNDRED)? <= before.checked_mul(OUTLIER_PERCENT)? {
        return None;
    }
    let ratio = Exact::from(high).over(low).ok()?;
    Some(if (Exact::from(70)..Exact::from(140)).contains(&ratio) {
        (AlertKind::UnitError, format!("{price} after {before} looks like pence for pounds, or the reverse"))
    } else {
        (AlertKind::Outlier, format!("{price} is more than {OUTLIER_PERCENT}% away from {before}, the price before it"))
    })
}

/// The instrument or index that a fact is about, and when it applies.
pub(super) fn place(observation: &Observation) -> (Name, Time) {
    match observation {
        Observation::Tick(tick) => (tick.instrument, tick.time),
        Observation::Fixing(Fixing { instrument, date, .. }) | Observation::Rate(Rate { instrument, date, .. }) => {
            (*instrument, midnight(*date))
        }
        Observation::Action(action) => (action.instrument, midnight(action.ex_date)),
        Observation::Halt(halt) => (halt.instrument, halt.from),
        Observation::Universe(universe) => (universe.index, midnight(universe.date)),
    }
}

fn states(event: &Event, observation: &Observation) -> bool {
    match (event, observation) {
        (Event::Fixing(stated), Observation::Fixing(fixing)) => stated.value == *fixing,
        (Event::Rate(stated), Observation::Rate(rate)) => stated.value == *rate,
        (Event::Action(stated), Observation::Action(action)) => stated.value == *action,
        (Event::Halt(stated), Observation::Halt(halt)) => stated.value == *halt,
        (Event::Universe(stated), Observation::Universe(universe)) => stated.value == **universe,
        _ => false,
    }
}

fn event(observation: Observation, provenance: &Provenance) -> Option<Event> {
    Some(match observation {
        Observation::Tick(_) => return None,
        Observation::Fixing(fixing) => stated(fixing, provenance),
        Observation::Rate(rate) => stated(rate, provenance),
        Observation::Action(action) => stated(action, provenance),
        Observation::Halt(halt) => stated(halt, provenance),
        Observation::Universe(universe) => stated(*universe, provenance),
    })
}

/// The decision that would put a withheld fact in force.
fn correction(observation: &Observation) -> Option<Decision> {
    Some(match *observation {
        Observation::Fixing(Fixing { instrument, date, price }) => {
            Decision::CorrectFixing { instrument: instrument.to_string(), date, price: Number(price) }
        }
        Observation::Rate(Rate { instrument, date, rate }) => {
            Decision::CorrectRate { instrument: instrument.to_string(), date, rate: Number(rate) }
        }
        Observation::Action(Action { instrument, ex_date, terms }) => {
            let (instrument, columns) = (instrument.to_string(), terms.columns());
            let [amount, ratio, price] = [columns.amount, columns.ratio, columns.price].map(|value| value.map(Number));
            match terms {
                ActionTerms::RFactor { ratio } => Decision::RFactor { instrument, ex_date, ratio: Number(ratio) },
                ActionTerms::Removal { .. } => Decision::RemoveMember { instrument, ex_date, price },
                _ => Decision::CorrectAction {
                    instrument,
                    ex_date,
                    action: terms.kind(),
                    amount,
                    ratio,
                    price,
                    currency: columns.currency,
                },
            }
        }
        _ => return None,
    })
}

/// All that the log holds for the subjects and days of `rows`, whether it is in force or not.
async fn recorded(write: &mut Write<'_>, rows: &[Row]) -> Result<BTreeMap<(Name, Time), Vec<(Position, Event)>>> {
    let mut spans: BTreeMap<Stream, (Time, Time)> = BTreeMap::new();
    for (subject, time) in rows.iter().map(|row| place(&row.observation)) {
        let span =
            spans.entry(Stream { topic: Topic::Data, subject: Some(subject), day: None }).or_insert((time, time));
        *span = (span.0.min(time), span.1.max(time));
    }
    let mut recorded: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (end, (first, last)) in
        write.log.ends(&spans.keys().copied().collect()).await?.into_iter().zip(spans.into_values())
    {
        let Some(subject) = end.stream.subject.filter(|_| first <= end.latest) else { continue };
        for envelope in ledger::read::applying(write.connection().await?, end, first..=last).await? {
            recorded
                .entry((subject, envelope.applies_at))
                .or_default()
                .push((envelope.position, Event::decode(&envelope)?));
        }
    }
    Ok(recorded)
}

impl Intake {
    pub(super) async fn take_facts(&mut self, write: &mut Write<'_>, rows: Vec<Row>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let (recorded, mut events, mut in_force) = (recorded(write, &rows).await?, Vec::new(), Vec::new());
        for Row { line, observation, .. } in rows {
            let earlier = recorded.get(&place(&observation)).map_or(&[][..], Vec::as_slice);
            if earlier.iter().any(|(_, event)| states(event, &observation)) {
                self.receipt.repeated += 1;
                continue;
            }
            let provenance = Provenance {
                source: Some(format!("{}, line {line}", self.source)),
                decision: None,
                withheld: self.withheld(write, &observation),
            };
            let Some(event) = event(observation.clone(), &provenance) else { continue };
            match provenance.withheld {
                Some(withheld) => self.report_withheld(&observation, &event, withheld, earlier),
                None => {
                    in_force.push(Known { position: write.position() + 1 + events.len() as u64, value: observation })
                }
            }
            events.push(event);
        }
        self.receipt.recorded += events.len() as u64;
        write.append(self.actor, events).await?;
        self.check_fixings(write, &in_force);
        self.late.check_facts(write, &in_force).await
    }

    fn withheld(&self, write: &Write<'_>, observation: &Observation) -> Option<Withheld> {
        let view = write.state.view();
        let rival = match *observation {
            Observation::Fixing(Fixing { instrument, date, .. }) | Observation::Rate(Rate { instrument, date, .. }) => {
                view.value(instrument, date)?.position
            }
            Observation::Action(action) if matches!(action.terms.kind(), ActionKind::RFactor | ActionKind::Removal) => {
                return Some(Withheld::NeedsDecision);
            }
            // Two dividends in one file are an ordinary and a special one. From two files, they are two opinions.
            Observation::Action(Action { instrument, ex_date, terms }) => {
                let actions = view.actions(instrument, ex_date..=ex_date);
                actions
                    .iter()
                    .find(|known| known.value.terms.kind() == terms.kind() && known.position < self.first)?
                    .position
            }
            _ => return None,
        };
        Some(Withheld::ConflictsWith(rival))
    }

    fn report_withheld(
        &mut self,
        observation: &Observation,
        event: &Event,
        withheld: Withheld,
        earlier: &[(Position, Event)],
    ) {
        let source = |event: &Event| {
            event
                .provenance()
                .and_then(|provenance| provenance.source.clone())
                .unwrap_or_else(|| "a decision".to_owned())
        };
        let mut message = format!("{}: {}", source(event), event.summary());
        let rival = earlier.iter().find(|(position, _)| withheld == Withheld::ConflictsWith(*position));
        message.extend(rival.map(|(_, rival)| format!(". In force is {}, from {}", rival.summary(), source(rival))));
        let (subject, time) = place(observation);
        if self.drafts.len() < MOST_DRAFTS {
            let kind = if withheld == Withheld::NeedsDecision {
                AlertKind::DecisionNeeded
            } else {
                AlertKind::ConflictingData
            };
            self.alerts.push(alert(kind, subject, time.date_naive(), Vec::new(), message.clone()));
            self.drafts.extend(correction(observation).map(|decision| (subject, decision, message.clone())));
        }
        self.receipt.withheld += 1;
        self.warn(message);
    }

    /// A unit error is reported wherever it is. An outlier only in fresh data, since history is full of big days.
    fn check_fixings(&mut self, write: &Write<'_>, facts: &[Known<Observation>]) {
        let view = write.state.view();
        for fact in facts {
            let Observation::Fixing(Fixing { instrument, date, price }) = fact.value else { continue };
            let Some((_, before)) = view.values_back_from(instrument, date).nth(1) else { continue };
            let Some((kind, cause)) = suspicious_move(before.value, price) else { continue };
            let is_fresh = (write.now().date_naive() - date).num_days() <= 3;
            if (kind == AlertKind::UnitError || is_fresh)
                && view.actions(instrument, date..=date).is_empty()
                && self.alerts.len() < MOST_DRAFTS
            {
                let message = format!("{instrument} fixing of {date}: {cause}. It is used as it is");
                self.alerts.push(alert(kind, instrument, date, Vec::new(), message.clone()));
                self.warn(message);
            }
        }
    }
}
