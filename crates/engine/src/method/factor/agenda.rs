//! The inputs that a factor index expects on a day, and the events scheduled for it.

use chrono::NaiveDate;

use super::{
    Factor,
    definition::{FixingSource, RateDay, Splits},
    splits::review_day,
};
use crate::{Contract, Due, Expected, IndexDay, InstrumentId, Planned, method::context::within};

impl Factor {
    pub(super) fn due_on(&self, occasion: IndexDay<'_>) -> Vec<Due> {
        let instrument = self.contract_on(occasion).map_or(self.underlying, Contract::id);
        let expected = Expected { instrument, must_tick: true };
        let mut due = Vec::new();
        if !occasion.view.is_insolvent(instrument, occasion.date) {
            due.push(Due::Ticks { expected, until: occasion.closes(), rate: None });
            due.extend(self.has_fixing(occasion).then_some(Due::Fixing { instrument }));
        }
        due.extend(self.roll_on(occasion).map(|(_, next)| Due::Fixing { instrument: next }));
        let days_back = match self.carry.rate_day {
            RateDay::Base | RateDay::BeforeToday => 1,
            RateDay::BeforeBase => 2,
        };
        let dated = occasion.calendar.shift(occasion.date, -days_back).ok();
        for rate in [self.carry.rate, self.carry.base_currency_rate] {
            due.extend(rate.zip(dated).map(|(instrument, dated)| Due::Rate { instrument, dated }));
        }
        due
    }

    pub(super) fn planned_on(&self, occasion: IndexDay<'_>) -> Vec<Planned> {
        let roll = self.roll_on(occasion).map(|(from, to)| Planned::Roll { from, to });
        let is_reviewed = matches!(self.splits, Some(Splits::MonthlyReview { .. }))
            && review_day(occasion.date, occasion.calendar) == Ok(occasion.date);
        roll.into_iter().chain(is_reviewed.then_some(Planned::SplitReview)).collect()
    }

    fn has_fixing(&self, IndexDay { view, date, .. }: IndexDay<'_>) -> bool {
        let calendar = self.fixing.calendar.and_then(|id| view.calendar(id).ok());
        self.fixing.source != FixingSource::LastTick
            && calendar.is_none_or(|calendar| calendar.value.is_open(date) == Ok(true))
    }

    /// Returns the contract held during the day. A roll happens only at a close, so after suspended closes this is
    /// still the contract of the first suspended day.
    fn contract_on(&self, occasion: IndexDay<'_>) -> Option<Contract> {
        let roll = self.roll.as_ref()?;
        let day_before =
            |date: &NaiveDate| occasion.calendar.shift(*date, -1).ok().filter(|&before| is_suspended(occasion, before));
        let first_day = std::iter::successors(Some(occasion.date), day_before).last()?;
        roll.held_on(self.underlying, first_day, occasion.calendar).ok()
    }

    fn roll_on(&self, occasion: IndexDay<'_>) -> Option<(InstrumentId, InstrumentId)> {
        let roll = self.roll.as_ref()?;
        let held = self.contract_on(occasion)?;
        let is_today = roll.day_of(held, occasion.calendar).is_ok_and(|day| day <= occasion.date)
            && !is_suspended(occasion, occasion.date);
        is_today.then(|| (held.id(), roll.after(held).id()))
    }
}

/// Whether a suspension cancels the close of `date`. It never cancels the first close.
fn is_suspended(IndexDay { view, definition, .. }: IndexDay<'_>, date: NaiveDate) -> bool {
    date > definition.start_date && within(&view.suspensions(definition.id), definition.fixes_at(date))
}
