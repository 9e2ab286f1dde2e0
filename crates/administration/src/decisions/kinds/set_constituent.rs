//! `set_constituent` changes one share of a divisor index, or the weight of one component of a blend. Indices that use
//! the same constituents are restated too.

use chrono::NaiveDate;
use engine::{Constituent, InstrumentKind};
use rust_decimal::Decimal;

use crate::{Result, decisions::planner::Planner, error::invalid};

impl Planner<'_> {
    pub(super) fn set_constituent(
        &mut self,
        index: &str,
        from: NaiveDate,
        instrument: &str,
        is_member: Option<bool>,
        figures @ [shares, free_float, weight, withholding_tax]: [Option<Decimal>; 4],
    ) -> Result<()> {
        let view = self.state.view();
        let unknown =
            |error| invalid(format!("{error}: a row of constituents or `register_index` makes a share known"));
        let (id, currency) = match (view.instruments().resolve(instrument), view.find_index(instrument)) {
            (Err(_), Some(component)) => (component.id, component.currency),
            (found, _) => {
                let currency = found.map_err(unknown)?.1.currency;
                (
                    self.instrument(instrument, &[InstrumentKind::Share, InstrumentKind::Spot, InstrumentKind::Fx])?,
                    currency,
                )
            }
        };
        let row = Constituent {
            index: self.state.index(index)?.id,
            date: self.effective_on(from)?,
            instrument: id,
            currency,
            member: is_member,
            shares,
            free_float,
            weight,
            withholding_tax,
        };
        view.check_constituent(&row).map_err(invalid)?;
        if view.definition(row.index)?.value.rules().has_members() {
            self.instrument(instrument, &[InstrumentKind::Share, InstrumentKind::Spot])?;
        }
        let is_new = !self.state.dependants_of(row.instrument).contains(&row.index);
        if !is_new && is_member.is_none() && figures == [None; 4] {
            return Err(invalid("give at least one thing to change"));
        }
        self.add_fact(row.checked().map_err(invalid)?);

        Ok(())
    }
}
