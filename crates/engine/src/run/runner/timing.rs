//! Decides which step a runner takes next, and when that step is due.

use chrono::TimeDelta;

use super::{GRACE, Runner};
use crate::{Time, View, behaviour::Rule, midnight, run::update::Step};

impl Runner {
    /// Returns the next step, the time that it belongs to, and the clock time from which it may be taken.
    pub(super) fn next(&self, view: View<'_>) -> (Step, Time, Time) {
        let day_end = self.day_end();
        let tick = self.queue.front().map(|queued| queued.tick.time).filter(|time| *time < day_end);
        let after_grace = |time: Time| (time + self.grace()).min(day_end + GRACE);
        // A later tick ends the grace period early, for steps where an earlier tick that has yet to arrive does no
        // harm. For a child, that is when its parents have gone past the step, so it keeps pace with them.
        let unless_overtaken = |time: Time| match self.parents_reached() {
            Some(reached) if reached >= time => time,
            Some(_) => after_grace(time),
            None => tick.map_or(Time::MAX_UTC, |tick| tick.max(time)).min(after_grace(time)),
        };
        let waits_in_full = self.calculation.next_moment_uses_ticks() && view.has(Rule::GraceForEveryTick);
        let cadence = self.next_cadence();
        let candidates = [
            (day_end, Step::Midnight),
            self.calculation.next_step(),
            (cadence, Step::Cadence),
            (tick.unwrap_or(Time::MAX_UTC), Step::Tick),
        ];
        let (time, next) = candidates.into_iter().min().unwrap_or(candidates[0]);
        let deadline = match next {
            Step::Midnight | Step::Cadence => None,
            _ if time >= self.parents_watermark() => Some(day_end),
            Step::Moment => self.deadline_of_close(view, time),
            Step::ParentEvent | Step::ParentCadence | Step::ParentLevel | Step::Tick => None,
        };
        let (next, time, due) = match next {
            _ if let Some(deadline) = deadline => {
                if cadence < deadline {
                    (Step::Cadence, cadence, after_grace(cadence))
                } else {
                    (next, time, after_grace(deadline))
                }
            }
            Step::Midnight => (next, time, time + GRACE),
            Step::Moment if waits_in_full => (next, time, after_grace(time)),
            Step::Moment | Step::Cadence => (next, time, unless_overtaken(time)),
            Step::Tick | Step::ParentEvent | Step::ParentCadence | Step::ParentLevel => (next, time, time),
        };
        (next, time, due.max(midnight(self.day) + GRACE))
    }

    /// Returns until when the next moment waits, if it is a close that lacks a fixing or a parent's close. A parent
    /// always strikes or cancels its close within the UTC day, so a child needs no deadline of its own for that.
    fn deadline_of_close(&self, view: View<'_>, moment: Time) -> Option<Time> {
        if self.calculation.awaits_parent() {
            return Some(self.day_end());
        }
        let wait = TimeDelta::minutes(self.calculation.day().definition.value.fixing_wait_minutes.into());
        let is_waiting = self.awaited.is_some() || self.calculation.awaits_fixing(view) == Ok(true);
        is_waiting.then(|| (moment + wait).min(self.day_end()))
    }

    pub(super) fn next_cadence(&self) -> Time {
        let day = self.calculation.day();
        let Some(launched_at) = self.plan.launched_at.filter(|_| self.calculation.is_open_today()) else {
            return Time::MAX_UTC;
        };
        let period = i64::from(day.definition.value.cadence_seconds) * 1_000_000;
        let elapsed =
            (self.cadence_from.max(launched_at) - day.opens).num_microseconds().unwrap_or(i64::MAX / 2).max(0);
        let time = day.opens + TimeDelta::microseconds((elapsed + period - 1) / period * period);
        if time < day.closes { time } else { Time::MAX_UTC }
    }
}
