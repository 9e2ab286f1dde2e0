//! Changes of parameters, and the notice that some of them need.

use chrono::NaiveDate;
use engine::{ActionKind, Definition, InstrumentKind, definition::Version};
use record::{Decision, start_of};

use super::effects::Planner;
use crate::{Result, error::invalid};

impl Planner<'_> {
    pub(super) fn change_parameters(&mut self, decision: &Decision) -> Result<()> {
        let &Decision::ChangeParameters { ref index, ref family, from, ref member, .. } = decision else {
            return Ok(());
        };
        let member = member.as_deref().map(|member| self.instrument(member, &[InstrumentKind::Share])).transpose()?;
        let unchanged = Version { from, ..Version::default() };
        for index in self.state.indices(index.as_deref(), family.as_deref())? {
            let definition = self.state.view().definition(index)?.value;
            let version = decision.parameters(definition, member).map_err(invalid)?;
            if version.roll_fee.is_some() {
                self.check_roll_fee_notice(definition, from)?;
            }
            if version.withholding_tax.is_some() {
                self.check_tax_is_prospective(definition, from)?;
            }
            if version != unchanged {
                self.add_version(index, version, Vec::new())?;
            }
        }
        if self.effects.events.is_empty() {
            return Err(invalid("give at least one parameter to change"));
        }
        Ok(())
    }

    pub(super) fn today_of(&self, definition: &Definition) -> NaiveDate {
        self.now.with_timezone(&definition.time_zone).date_naive()
    }

    /// Solactive, 3, "Roll fee".
    fn check_roll_fee_notice(&self, definition: &Definition, from: NaiveDate) -> Result<()> {
        let Some(days) = definition.rules().roll_fee_notice_days() else { return Ok(()) };
        let earliest =
            self.state.view().calendar(definition.calendar)?.value.shift(self.today_of(definition), days.into())?;
        if from < earliest {
            return Err(invalid(format!(
                "a new roll fee needs {days} business days' notice: the earliest date is {earliest}"
            )));
        }
        Ok(())
    }

    /// ICF Leva 3, 2.1, "Withholding-Tax". Today will do, unless a dividend has been taken today at the old rate.
    fn check_tax_is_prospective(&self, definition: &Definition, from: NaiveDate) -> Result<()> {
        let view = self.state.view();
        let today = self.today_of(definition);
        let mut actions =
            view.inputs_of(definition.id).into_iter().flat_map(|input| view.actions(input, today..=today));
        let has_paid = start_of(definition, today) <= self.now
            && actions
                .any(|action| matches!(action.value.terms.kind(), ActionKind::Dividend | ActionKind::SpecialDividend));
        let earliest = if has_paid { today + chrono::Days::new(1) } else { today };
        if from < earliest {
            return Err(invalid(format!(
                "a change of withholding tax cannot be backdated: the earliest date is {earliest}"
            )));
        }
        Ok(())
    }
}
