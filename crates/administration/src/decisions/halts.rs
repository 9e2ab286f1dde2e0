//! The decisions about a share that is not trading: the end of a halt, which no feed overrules, and an insolvency.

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

    /// ICF Leva 3, 3.3.
    pub(super) fn declare_insolvency(&mut self, instrument: &str, from: chrono::NaiveDate) -> Result<()> {
        let instrument = self.instrument(instrument, &[engine::InstrumentKind::Share])?;
        let from = self.effective(from)?;
        if !self.state.users_of(instrument).any(|index| index.on(from).rules().underlying() == Some(instrument)) {
            return Err(invalid(format!(
                "no factor index is on {instrument} on {from}: take it out of a basket with `remove_member`"
            )));
        }
        if self.state.view().insolvency(instrument).is_some_and(|earlier| earlier.value == from) {
            return Err(crate::Error::Conflict(format!("{instrument} is insolvent from {from} already")));
        }
        self.state(record::Insolvency::new(instrument, from));
        Ok(())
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
