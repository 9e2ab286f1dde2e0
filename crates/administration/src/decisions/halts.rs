//! The committee's word on a trading halt, which no feed overrules.

use engine::{InstrumentId, Time, timestamp};
use record::HaltAmended;

use super::effects::{PRICED, Planner};
use crate::{Result, error::invalid};

impl Planner<'_> {
    pub(super) fn end_halt(&mut self, instrument: &str, from: Option<Time>, until: Option<Time>) -> Result<()> {
        let instrument = self.instrument(instrument, PRICED)?;
        let until = self.instant(until.unwrap_or(self.now))?;
        let (from, old_until) = self.halt(instrument, from, until)?;
        if until <= from {
            return Err(invalid(format!("the halt begins at {}: end it later, or cancel it", timestamp(from))));
        }
        self.amend(HaltAmended { instrument, from, until }, until.min(old_until))
    }

    pub(super) fn cancel_halt(&mut self, instrument: &str, from: Option<Time>) -> Result<()> {
        let instrument = self.instrument(instrument, PRICED)?;
        let (from, _) = self.halt(instrument, from, self.now)?;
        self.amend(HaltAmended { instrument, from, until: from }, from)
    }

    /// The halt that began at `from`, or else the only one that covers `time`.
    fn halt(&self, instrument: InstrumentId, from: Option<Time>, time: Time) -> Result<(Time, Time)> {
        let halts = Vec::from_iter(self.state.view().halts(instrument));
        let is_meant = |&(start, end): &(Time, Time)| from.map_or((start..end).contains(&time), |from| from == start);
        if let [only] = Vec::from_iter(halts.iter().copied().filter(is_meant))[..] {
            return Ok(only);
        }
        // One that has been cancelled ends as it begins.
        if let Some(from) = from.filter(|&from| self.state.view().halt_decided(instrument, from).is_some()) {
            return Ok((from, from));
        }
        let starts = Vec::from_iter(halts.iter().rev().take(5).map(|&(start, _)| timestamp(start)));
        Err(invalid(match starts.is_empty() {
            true => format!("{instrument} has no halt"),
            false => {
                format!("give as `from` the start of one of the {instrument} halts, such as {}", starts.join(", "))
            }
        }))
    }

    fn amend(&mut self, amended: HaltAmended, differs_from: Time) -> Result<()> {
        self.effective(differs_from.date_naive())?;
        self.state(amended);

        Ok(())
    }
}
