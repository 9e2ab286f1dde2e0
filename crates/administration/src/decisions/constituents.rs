//! The committee's say in a divisor index: its constituents, and further rebalances.

use chrono::NaiveDate;
use engine::{
    Constituent, IndexId, InstrumentKind,
    definition::{Rebalance, Version},
};
use record::{Decision, Number};

use super::effects::Planner;
use crate::{Result, error::invalid};

impl Planner<'_> {
    /// The indices that share the constituents are restated too.
    pub(super) fn set_constituent(&mut self, decision: &Decision) -> Result<()> {
        let &Decision::SetConstituent {
            ref index,
            from,
            ref instrument,
            is_member,
            shares,
            free_float,
            weight,
            withholding_tax,
        } = decision
        else {
            return Ok(());
        };
        let view = self.state.view();
        let unknown =
            |error| invalid(format!("{error}: a row of constituents or `register_index` makes a share known"));
        let (_, share) = view.instruments().resolve(instrument).map_err(unknown)?;
        let value = |number: Option<Number>| number.map(|number| number.0);
        let row = Constituent {
            index: self.state.index(index)?.id,
            date: self.effective(from)?,
            instrument: self.instrument(instrument, &[InstrumentKind::Share, InstrumentKind::Spot])?,
            currency: share.currency,
            member: is_member,
            shares: value(shares),
            free_float: value(free_float),
            weight: value(weight),
            withholding_tax: value(withholding_tax),
        };
        view.check_constituent(&row).map_err(invalid)?;
        let is_new = !self.state.dependants_of(row.instrument).contains(&row.index);
        if !is_new && is_member.is_none() && [shares, free_float, weight, withholding_tax] == [None; 4] {
            return Err(invalid("give at least one thing to change"));
        }
        self.state(row.checked().map_err(invalid)?);

        Ok(())
    }

    pub(super) fn schedule_rebalance(
        &mut self,
        indices: Vec<IndexId>,
        reference: NaiveDate,
        effective: NaiveDate,
    ) -> Result<()> {
        for index in indices {
            let definition = self.state.view().definition(index)?.value;
            let calendar = self.state.view().calendar(definition.calendar)?.value;
            for day in [self.effective(reference)?, self.effective(effective)?] {
                if !calendar.is_open(day).map_err(invalid)? {
                    return Err(invalid(format!("{day} is not a calculation day of {index}")));
                }
            }
            let rebalance = Some(Rebalance { reference, effective });
            self.add_version(index, Version { from: reference, rebalance, ..Version::default() }, Vec::new())?;
        }
        self.effective(effective).map(drop)
    }
}
