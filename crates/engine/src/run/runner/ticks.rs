//! Decides what a runner does with each tick: it applies, queues, skips or withholds it.

use chrono::TimeDelta;

use super::Runner;
use crate::{
    Facts, Fault, Outcome, Output, Reason, RecordedTick, Time, View, Warning, behaviour::Rule, method::TickEffect,
    midnight, run::used::Place,
};

/// The shortest time between two unit error warnings for one instrument, so that not every tick raises one.
const UNIT_ERROR_REPORT_INTERVAL: TimeDelta = TimeDelta::minutes(1);

/// Whether an offered tick was counted as late.
#[derive(PartialEq, Eq)]
pub(super) enum Arrival {
    Late,
    NotLate,
}

impl Runner {
    /// Applies, queues or skips a tick, and then takes the steps that are due, up to `step_limit`.
    pub(super) fn offer(
        &mut self,
        facts: &Facts,
        recorded: RecordedTick,
        step_limit: Time,
        outputs: &mut Vec<Output>,
    ) -> Arrival {
        let RecordedTick { tick, position, .. } = recorded;
        // A tick of a later day is filtered when that day begins, just as when that day is recalculated on its own.
        let is_wanted = self.inputs.contains(&tick.instrument) || tick.time >= self.day_end();
        if self.finished || !is_wanted || (tick.time < self.sealed && tick.time < midnight(self.day)) {
            return Arrival::NotLate;
        }
        self.note_input(recorded.stamp.recorded_at);
        let view = self.view(facts);
        let place =
            if tick.time < self.sealed { Place::TooLate } else { self.used.place(&tick, self.reorder_window(view)) };
        match place {
            // A backup feed that lags behind the feed in use has delayed nothing, so its tick is not counted as late.
            Place::TooLate if !self.calculation.admits_feed(view, &recorded) => {
                self.calculation.choose_feed(view, &recorded);
                self.calculation.skip(&tick, position, Reason::OtherFeedInUse);
            }
            Place::TooLate if view.disregarding(&tick, position).is_none() => {
                self.calculation.skip(&tick, position, Reason::Late);
                return Arrival::Late;
            }
            Place::Before(next) => {
                if let Err(cause) = self.apply_tick(view, recorded, Some(next), outputs) {
                    self.fail(cause, tick.time, outputs);
                }
            }
            _ if self.queue.is_empty() && tick.time < self.quiet_until && tick.time <= self.clock => {
                let moment = self.calculation.next_moment();
                if let Err(cause) = self.apply_tick(view, recorded, None, outputs) {
                    self.fail(cause, tick.time, outputs);
                }
                if self.calculation.next_moment() == moment {
                    return Arrival::NotLate;
                }
            }
            _ => self.queue.insert(self.queue.partition_point(|queued| queued.tick.time <= tick.time), recorded),
        }
        self.drain(facts, step_limit, outputs);
        self.assert_invariants();
        Arrival::NotLate
    }

    /// Returns how far a tick may be behind the latest tick of its instrument and still be used.
    fn reorder_window(&self, view: View<'_>) -> TimeDelta {
        if view.has(Rule::GraceForEveryTick) { self.grace() } else { TimeDelta::zero() }
    }

    /// Applies a tick, unless it is disregarded, withheld or from a feed that is not in use. For an out-of-order tick,
    /// `before` is the time of the next tick of its instrument that was already applied.
    pub(super) fn apply_tick(
        &mut self,
        view: View<'_>,
        recorded: RecordedTick,
        before: Option<Time>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Fault> {
        let RecordedTick { tick, position, .. } = recorded;
        if let Some(decision) = view.disregarding(&tick, position) {
            self.calculation.skip(&tick, position, Reason::Disregarded { decision });
            return Ok(());
        }
        if let Some(warning) = self.calculation.unit_error(view, &tick) {
            self.withhold(recorded, warning, outputs);
            return Ok(());
        }
        if !self.calculation.choose_feed(view, &recorded) {
            self.calculation.skip(&tick, position, Reason::OtherFeedInUse);
            return Ok(());
        }
        let effect = match before {
            Some(next) => self.calculation.apply_out_of_order_tick(view, &tick, position, next, outputs)?,
            None => self.calculation.apply_tick(view, &tick, position, outputs)?,
        };
        if effect == TickEffect::Triggered && tick.time < self.last_level_at && view.has(Rule::LateTriggerIsFlagged) {
            let warning = Warning::LateTrigger { instrument: tick.instrument, through: self.last_level_at };
            outputs.push(Output { time: tick.time, date: self.calculation.date(), outcome: Outcome::Warning(warning) });
        }
        for again in self.used.record(recorded, effect, self.reorder_window(view)).into_iter().rev() {
            self.queue.insert(self.queue.partition_point(|queued| queued.tick.time < again.tick.time), again);
        }
        Ok(())
    }

    fn withhold(
        &mut self,
        RecordedTick { tick, position, .. }: RecordedTick,
        warning: Warning,
        outputs: &mut Vec<Output>,
    ) {
        self.calculation.skip(&tick, position, Reason::UnitError);
        self.last_withheld = Some(position);
        let reported = self.unit_errors.entry(tick.instrument).or_insert(Time::MIN_UTC);
        if tick.time - *reported >= UNIT_ERROR_REPORT_INTERVAL {
            *reported = tick.time;
            outputs.push(Output { time: tick.time, date: self.calculation.date(), outcome: Outcome::Warning(warning) });
        }
    }
}
