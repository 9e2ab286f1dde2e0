//! Records fixings, rates, corporate actions, halts, universes and constituents.
//!
//! A fact that conflicts with one in force is recorded as withheld. Only a decision can put it in force.

use std::collections::BTreeMap;

use engine::{Action, ActionTerms, Fixing, Halt, Known, Name, Observation, Position, Rate, Time, View};
use market_data::Row;
use record::{AlertKind, Decision, Event, Number, Provenance, Stream, Topic, Withheld};

use super::{
    Intake,
    destination::{Destination, Spans, widen},
    plausibility::{alert_for, implausible, is_early},
};
use crate::{
    Result,
    store::{NewDraft, State, alert, stated},
};

/// The limit on the drafts and alerts that one submission's facts cause. A file that conflicts throughout needs one
/// decision, not thousands of drafts.
const MAX_DRAFTS_FOR_CONFLICTS: usize = 20;

/// Why a fact is recorded but not in force.
struct Objection {
    withheld: Withheld,
    alert: AlertKind,
    /// An explanation to add to the event's summary in the alert.
    cause: Option<String>,
}

/// Whether `recorded` states exactly this observation.
fn states(recorded: &Event, observation: &Observation) -> bool {
    recorded.provenance().is_some_and(|provenance| event(observation.clone(), provenance).as_ref() == Some(recorded))
}

pub(super) fn event(observation: Observation, provenance: &Provenance) -> Option<Event> {
    Some(match observation {
        Observation::Tick(_) => return None,
        Observation::Fixing(fixing) => stated(fixing, provenance),
        Observation::Rate(rate) => stated(rate, provenance),
        Observation::Action(action) => stated(action, provenance),
        Observation::Halt(halt) => stated(halt, provenance),
        Observation::Universe(universe) => stated(*universe, provenance),
        Observation::Constituent(row) => stated(*row, provenance),
    })
}

/// Returns the decision that would put a withheld fact in force.
fn correction(observation: &Observation) -> Option<Decision> {
    Some(match *observation {
        Observation::Fixing(Fixing { instrument, date, price }) => {
            Decision::CorrectFixing { instrument: instrument.to_string(), date, price: Number(price) }
        }
        Observation::Rate(Rate { instrument, date, rate }) => {
            Decision::CorrectRate { instrument: instrument.to_string(), date, rate: Number(rate) }
        }
        Observation::Action(Action { instrument, ex_date, terms }) => {
            let instrument = instrument.to_string();
            let columns = terms.columns();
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
        Observation::Halt(halt) => Decision::EndHalt {
            instrument: halt.instrument.to_string(),
            from: Some(halt.from),
            until: Some(halt.end()?),
        },
        Observation::Constituent(ref row) => Decision::SetConstituent {
            index: row.index.to_string(),
            from: row.date,
            instrument: row.instrument.to_string(),
            is_member: row.member,
            shares: row.shares.map(Number),
            free_float: row.free_float.map(Number),
            weight: row.weight.map(Number),
            withholding_tax: row.withholding_tax.map(Number),
        },
        Observation::Tick(_) | Observation::Universe(_) => return None,
    })
}

/// Returns the recorded events for the subjects and times of `rows`, whether they are in force or not.
async fn recorded(
    destination: &mut impl Destination,
    rows: &[&Row],
) -> Result<BTreeMap<(Name, Time), Vec<(Position, Event)>>> {
    let mut spans = Spans::new();
    for (subject, time) in rows.iter().map(|row| row.observation.key()) {
        widen(&mut spans, Stream::reference(Topic::Data, Some(subject)), time..=time);
    }
    let mut recorded: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for envelope in destination.recorded(&spans).await? {
        let Some(subject) = envelope.stream.subject else { continue };
        recorded
            .entry((subject, envelope.applies_at))
            .or_default()
            .push((envelope.position, Event::decode(&envelope)?));
    }
    Ok(recorded)
}

/// Returns the part of a fact that is new, which is what can be late. For a halt that is already known, that part
/// begins at the earlier of its old and new ends.
fn new_part(view: View<'_>, observation: &Observation) -> Observation {
    let Observation::Halt(halt) = *observation else { return observation.clone() };
    let known = view.halts(halt.instrument).find(|&(from, _)| from == halt.from);
    let from = known.map_or(halt.from, |(_, until)| halt.end().map_or(Halt::NO_END, |end| end.min(until)));
    Observation::Halt(Halt { from, ..halt })
}

impl Intake {
    /// Records the facts among a batch's rows. Corporate actions come last, so that they are checked against the prices
    /// in the same batch.
    pub(super) async fn take_facts<D: Destination>(&mut self, destination: &mut D, rows: &[&Row]) -> Result<()> {
        let is_action = |row: &&Row| matches!(row.observation, Observation::Action(_));
        let (actions, mut others): (Vec<&Row>, Vec<&Row>) = rows.iter().copied().partition(is_action);
        if !D::IS_LIVE {
            // With an instrument's fixings at consecutive positions, they take less room in indexes and in memory.
            others.sort_by_key(|row| {
                if let Observation::Fixing(fixing) = &row.observation { Some(fixing.instrument) } else { None }
            });
        }
        let mut in_force = self.record_facts(destination, &others).await?;
        in_force.extend(self.record_facts(destination, &actions).await?);
        for (fact, _) in &in_force {
            self.on_closed_days.check(destination.state(), &fact.value);
            if self.alerts.len() < MAX_DRAFTS_FOR_CONFLICTS
                && let Some(alert) = alert_for(destination.state(), destination.now(), fact)
            {
                self.warn(alert.message.clone());
                self.alerts.push(alert);
            }
        }
        self.inputs.add_facts(
            in_force.into_iter().map(|(fact, new_part)| Known { position: fact.position, value: new_part }),
            destination.now(),
        );
        Ok(())
    }

    /// Records the rows that are not repeats. Returns the facts that came into force, each with its [`new_part`].
    async fn record_facts(
        &mut self,
        destination: &mut impl Destination,
        rows: &[&Row],
    ) -> Result<Vec<(Known<Observation>, Observation)>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let recorded = recorded(destination, rows).await?;
        let mut events = Vec::new();
        // For each event, its observation if it comes into force.
        let mut in_force = Vec::new();
        for Row { line, observation, twins, .. } in rows {
            let earlier = recorded.get(&observation.key()).map_or(&[][..], Vec::as_slice);
            let is_early = is_early(destination.state(), destination.now(), observation);
            // A value that was withheld for being early counts once it is sent again on its day.
            let is_duplicate =
                |event: &Event| states(event, observation) && (is_early || withheld(event) != Some(Withheld::Early));
            if earlier.iter().filter(|(_, event)| is_duplicate(event)).count() > *twins as usize {
                self.receipt.repeated += 1;
                continue;
            }
            let objection = self.objection(destination.state(), destination.now(), observation, earlier);
            let provenance = Provenance {
                source: Some(format!("{}, line {line}", self.source)),
                decision: None,
                withheld: objection.as_ref().map(|objection| objection.withheld),
            };
            let Some(event) = event(observation.clone(), &provenance) else { continue };
            in_force
                .push(objection.is_none().then(|| (observation, new_part(destination.state().view(), observation))));
            if let Some(objection) = objection {
                self.report(observation, &event, objection);
            }
            events.push(event);
        }
        self.receipt.recorded += events.len() as u64;
        let positions = destination.append(self.actor, events).await?;
        let in_force = positions.into_iter().zip(in_force).filter_map(|(position, fact)| {
            fact.map(|(observation, new_part)| (Known { position, value: observation.clone() }, new_part))
        });
        Ok(in_force.collect())
    }

    /// Returns the reason to withhold a fact, if there is one.
    fn objection(
        &self,
        state: &State,
        now: Time,
        observation: &Observation,
        earlier: &[(Position, Event)],
    ) -> Option<Objection> {
        if let Observation::Action(action) = observation
            && action.terms.kind().needs_decision()
        {
            return Some(Objection {
                withheld: Withheld::NeedsDecision,
                alert: AlertKind::DecisionNeeded,
                cause: None,
            });
        }
        if is_early(state, now, observation) {
            let cause = Some("Check its date, and send it again on its day".to_owned());
            return Some(Objection { withheld: Withheld::Early, alert: AlertKind::EarlyData, cause });
        }
        if let Some(position) = observation.conflict(state.view(), self.first) {
            let rival = earlier.iter().find(|(own, _)| *own == position);
            let cause = rival.map(|(_, rival)| format!("In force is {}, from {}", rival.summary(), source_of(rival)));
            return Some(Objection {
                withheld: Withheld::ConflictsWith(position),
                alert: AlertKind::ConflictingData,
                cause,
            });
        }
        let (alert, cause) = implausible(state, now, observation)?;
        Some(Objection { withheld: Withheld::Implausible, alert, cause: Some(format!("The reason: {cause}")) })
    }

    /// Adds the warning, the alert and the draft for a withheld fact.
    fn report(&mut self, observation: &Observation, event: &Event, objection: Objection) {
        let mut message = format!("{}: {}", source_of(event), event.summary());
        message.extend(objection.cause.map(|cause| format!(". {cause}")));
        let (subject, time) = observation.key();
        if self.drafts.len() < MAX_DRAFTS_FOR_CONFLICTS {
            self.alerts.push(alert(objection.alert, subject, time.date_naive(), Vec::new(), message.clone()));
            // Nobody can know a price before its day, so there is nothing for the committee to approve.
            let decision = correction(observation).filter(|_| objection.withheld != Withheld::Early);
            self.drafts.extend(decision.map(|decision| NewDraft { subject, decision, reason: message.clone() }));
        }
        self.receipt.withheld += 1;
        self.warn(message);
    }
}

fn withheld(event: &Event) -> Option<Withheld> {
    event.provenance()?.withheld
}

fn source_of(event: &Event) -> &str {
    event.provenance().and_then(|provenance| provenance.source.as_deref()).unwrap_or("a decision")
}
