//! Holds a live close back for review.
//!
//! A hold changes what is published, and nothing that is calculated: later levels build on the held close. Releasing it
//! therefore changes no other level, while correcting it restates the levels since.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use rust_decimal::Decimal;

use super::Plan;
use crate::{
    Exact, Fault, HeldClose, HoldCause, IndexEvent, InstrumentId, Level, Outcome, Output, Series, Source, State,
    Status, Terms, Ties, View,
    method::{action::after_actions, context::Day, state::Closes},
};

/// Reviews the outputs of one moment of a live or back-filled run.
pub(super) struct Review<'a> {
    pub view: View<'a>,
    pub plan: Plan,
    /// The day in which the reviewed moment falls.
    pub day: &'a Day,
}

impl Review<'_> {
    /// Updates the state with any close or split in `outputs`, and removes the close from `outputs` if it must be held.
    pub fn apply(&self, State { closes, parents, .. }: &mut State, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        let mut held = None;
        for (place, output) in outputs.iter().enumerate() {
            match &output.outcome {
                Outcome::Level(level) if level.series == Series::Close => {
                    let mut causes = if self.is_live(output) { self.causes(closes, level)? } else { Vec::new() };
                    // A child's close would reveal its parent's, so no release of the child's own publishes it.
                    if Some(output.date) > self.plan.published_through {
                        causes.extend(parents.holding(self.day).map(|index| HoldCause::ParentHeld { index }));
                    }
                    let previous = closes.last.replace(level.value);
                    closes.prices = self.prices_to_keep(level);
                    held = (!causes.is_empty()).then(|| (place, HeldClose { level: level.clone(), previous, causes }));
                }
                Outcome::Event(IndexEvent::Split { factor } | IndexEvent::ReverseSplit { factor }) => {
                    closes.last = closes.last.map(|last| (factor.clone() * last).held()).transpose()?;
                }
                _ => {}
            }
        }
        if let Some((place, held)) = held {
            closes.held_since.get_or_insert(self.day.date);
            withhold(outputs, place, held);
        }
        Ok(())
    }

    fn is_live(&self, close: &Output) -> bool {
        self.plan.launched_at.is_some_and(|launched_at| launched_at <= close.time)
            && Some(close.date) > self.plan.published_through
    }

    /// Returns the reasons to hold a close. Closes are published in order, so even one that the committee has set or
    /// released waits for an earlier held close.
    fn causes(&self, closes: &Closes, close: &Level) -> Result<Vec<HoldCause>, Fault> {
        let mut causes = Vec::from_iter(closes.held_since.map(|date| HoldCause::EarlierClose { date }));
        if close.status == Status::Overridden || self.view.release_of(self.plan.index, self.day.date).is_some() {
            return Ok(causes);
        }
        let definition = &self.day.definition.value;
        let limits = definition.limits;
        if let Some(limit) = limits.hold_percent.filter(|_| self.day.date > definition.start_date) {
            causes.extend(index_move(closes.last, close.value, limit)?);
        }
        if let Some(limit) = limits.hold_member_percent {
            causes.extend(self.member_move(closes, close, limit)?);
        }
        causes.extend((limits.hold_always == Some(true)).then_some(HoldCause::Always));
        Ok(causes)
    }

    /// Returns the prices of a close that the next review needs. Fixings are left out, because they stay in the facts,
    /// and so are the levels of parents, which have their own limits.
    fn prices_to_keep(&self, close: &Level) -> BTreeMap<InstrumentId, (NaiveDate, Decimal)> {
        if self.day.definition.value.limits.hold_member_percent.is_none() {
            return BTreeMap::new();
        }
        let prices = close
            .terms
            .prices()
            .into_iter()
            .filter(|(_, price)| matches!(price.source, Source::Tick { .. } | Source::Vwap { .. }));
        prices.map(|(instrument, price)| (instrument, (self.day.date, price.value))).collect()
    }

    /// Returns the largest price move beyond `limit`, if any. Each price is compared with its last fixing before today
    /// or its price in the last close, whichever is newer, adjusted for the corporate actions since.
    fn member_move(&self, closes: &Closes, close: &Level, limit: Decimal) -> Result<Option<HoldCause>, Fault> {
        let today = self.day.date;
        let moves = close.terms.prices().into_iter().filter_map(|(instrument, price)| {
            let fixing = self.view.values_back_from(instrument, today.pred_opt()?).next();
            let fixing = fixing.map(|(date, known)| (date, known.value));
            let last =
                closes.prices.get(&instrument).copied().into_iter().chain(fixing).max_by_key(|(date, _)| *date)?;
            let previous = after_actions(self.view, instrument, last, today)?;
            Some((instrument, percent_move(&previous, price.value).ok()?))
        });
        let largest = moves.max_by_key(|(_, percent)| abs(percent));
        let Some((instrument, percent)) = largest.filter(|(_, percent)| abs(percent) > limit.into()) else {
            return Ok(None);
        };
        Ok(Some(HoldCause::MemberMoved { instrument, percent: round_percent(&percent)?, limit }))
    }
}

fn index_move(previous: Option<Decimal>, close: Decimal, limit: Decimal) -> Result<Option<HoldCause>, Fault> {
    if previous == Some(close) {
        return Ok(None);
    }
    let Some(percent) = previous.and_then(|previous| percent_move(&previous.into(), close).ok()) else {
        return Ok(Some(HoldCause::NothingToCompare));
    };
    let is_beyond = abs(&percent) > limit.into();
    Ok(is_beyond.then_some(HoldCause::IndexMoved { percent: round_percent(&percent)?, limit }))
}

fn percent_move(from: &Exact, to: Decimal) -> Result<Exact, Fault> {
    ((Exact::from(to) - from) * 100).over(abs(from))
}

fn abs(value: &Exact) -> Exact {
    value.clone().max(Exact::ZERO - value)
}

fn round_percent(percent: &Exact) -> Result<Decimal, Fault> {
    percent.round(2, Ties::AwayFromZero)
}

/// Replaces the close at `place`, and removes what would give its value away: the strategy level, and a wipe-out that
/// its fixing has caused. A wipe-out by a tick is a restrike, and never waits.
fn withhold(outputs: &mut Vec<Output>, place: usize, held: HeldClose) {
    let is_wiped_out_by_fixing = match &held.level.terms {
        Terms::WipedOut { cause, .. } => {
            matches!(cause.price.source, Source::Fixing { .. } | Source::ParentClose { .. })
        }
        _ => held.level.value.is_zero(),
    };
    let Output { time, date, .. } = outputs[place];
    let replacement = [Outcome::CloseHeld(Box::new(held)), Outcome::Event(IndexEvent::CloseDelayed)];
    outputs.splice(place..=place, replacement.map(|outcome| Output { time, date, outcome }));
    outputs.retain(|output| match &output.outcome {
        Outcome::Level(level) => level.series != Series::Strategy,
        Outcome::Event(IndexEvent::Floored { .. } | IndexEvent::Terminated) => !is_wiped_out_by_fixing,
        _ => true,
    });
}
