//! What a factor index is due to receive, and has planned.

use super::{
    Factor,
    definition::{FixingSource, RateDay, Splits},
    splits::review_day,
};
use crate::{Contract, Due, Expected, InstrumentId, Occasion, Planned};

impl Factor {
    pub(super) fn due_on(&self, occasion: Occasion<'_>) -> Vec<Due> {
        let instrument = self.contract_on(occasion).map_or(self.underlying, Contract::id);
        let expected = Expected { instrument, must_tick: true };
        let mut due = vec![Due::Ticks { expected, until: occasion.closes(), rate: None }];
        if self.has_fixing(occasion) {
            due.push(Due::Fixing { instrument });
        }
        due.extend(self.roll_on(occasion).map(|(_, next)| Due::Fixing { instrument: next }));
        let days_back = match self.carry.rate_day {
            RateDay::Base | RateDay::BeforeToday => 1,
            RateDay::BeforeBase => 2,
        };
        let dated = occasion.calendar.shift(occasion.date, -days_back).ok();
        due.extend(self.carry.rate.zip(dated).map(|(instrument, dated)| Due::Rate { instrument, dated }));
        due
    }

    pub(super) fn planned_on(&self, occasion: Occasion<'_>) -> Vec<Planned> {
        let roll = self.roll_on(occasion).map(|(from, to)| Planned::Roll { from, to });
        let is_reviewed = matches!(self.splits, Some(Splits::MonthlyReview { .. }))
            && review_day(occasion.date, occasion.calendar) == Ok(occasion.date);
        roll.into_iter().chain(is_reviewed.then_some(Planned::SplitReview)).collect()
    }

    fn has_fixing(&self, Occasion { view, date, .. }: Occasion<'_>) -> bool {
        let calendar = self.fixing.calendar.and_then(|id| view.calendar(id).ok());
        self.fixing.source != FixingSource::LastTick
            && calendar.is_none_or(|calendar| calendar.value.is_open(date) == Ok(true))
    }

    fn contract_on(&self, Occasion { calendar, date, .. }: Occasion<'_>) -> Option<Contract> {
        self.roll.as_ref()?.held_on(self.underlying, date, calendar).ok()
    }

    fn roll_on(&self, occasion: Occasion<'_>) -> Option<(InstrumentId, InstrumentId)> {
        let roll = self.roll.as_ref()?;
        let held = self.contract_on(occasion)?;
        let is_today = roll.day_of(held, occasion.calendar) == Ok(occasion.date);
        is_today.then(|| (held.id(), roll.after(held).id()))
    }
}
