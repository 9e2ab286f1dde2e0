//! Corporate actions and replacements of the underlying, applied before the first tick of a calculation day.
//! ICF Leva 3, 3, 3.2 and 3.3.

use chrono::Days;

use super::{FactorState, restrike::Window};
use crate::{
    ActionKind, Adjustment, Exact, Fault, IndexEvent, Known, Position,
    definition::Factor,
    method::{
        action::PriceChange,
        context::{Context, Journal},
    },
};

impl FactorState {
    pub(super) fn apply_actions(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        if !context.is_calculation_day || self.strike.is_none() || self.wiped_out.is_some() {
            return Ok(());
        }
        if rules.roll.is_none() && rules.underlying != self.instrument {
            let r_factor =
                context.definition().versions.iter().rev().find_map(|version| version.r_factor).unwrap_or_default();
            self.adjust(
                &PriceChange { dividend: Exact::ZERO, r_factor: r_factor.into() },
                context.day.definition.position,
                context,
            )?;
            journal.announce(IndexEvent::Replacement { from: self.instrument, to: rules.underlying, r_factor });
            self.instrument = rules.underlying;
        }
        let due = context.view.actions(self.instrument, self.actions_through + Days::new(1)..=context.day.date);
        // A removal applies only to indices with members. The share stays the underlying of its factor indices.
        for Known { position, value: action } in
            due.into_iter().filter(|action| action.value.terms.kind() != ActionKind::Removal)
        {
            let before = self.reference();
            let change = PriceChange::of(action, &before, rules.withholding_tax, |amount, currency| {
                self.exchange_ticks.exchange(amount, currency, context, journal)
            })?;
            self.adjust(&change, position, context)?;
            journal.warn_of(context.large_dividend(action, &before, &self.reference()));
            journal.announce(IndexEvent::CorporateAction { position, action, before, after: self.reference() });
        }
        self.actions_through = context.day.date;
        Ok(())
    }

    /// Multiplies the prices of a parent by the factor of its split, so that the level does not move.
    pub(super) fn follow_split(&mut self, factor: &Exact) -> Result<(), Fault> {
        if let Some(strike) = &mut self.strike {
            let before = strike.reference.value;
            strike.reference.value = (factor.clone() * before).held()?;
            strike.adjustments.push(Adjustment::ParentSplit { before, factor: factor.clone() });
        }
        if let Some(last) = &mut self.last {
            last.value = (factor.clone() * last.value).held()?;
        }
        Ok(())
    }

    fn reference(&self) -> Exact {
        self.strike.as_ref().map_or(Exact::ZERO, |strike| strike.reference.value.into())
    }

    /// Applies a price change to the reference price, the last price and any open VWAP window, so that the level does
    /// not jump.
    fn adjust(&mut self, change: &PriceChange, position: Position, context: Context<'_>) -> Result<(), Fault> {
        let exceeded = Fault::ActionExceedsPrice { instrument: self.instrument, date: context.day.date };
        let adjusted = |price: Exact| change.apply(price).ok_or(exceeded.clone())?.held();
        if let Some(strike) = &mut self.strike {
            let before = strike.reference.value;
            let PriceChange { dividend, r_factor } = change;
            strike.reference.value = adjusted(before.into())?;
            strike.adjustments.push(Adjustment::Action {
                position,
                before,
                dividend: dividend.clone(),
                r_factor: r_factor.clone(),
            });
        }
        if let Some(last) = &mut self.last {
            last.value = adjusted(last.value.into())?;
        }
        if let Some(Window::Vwap { turnover, volume, .. }) = &mut self.window
            && volume.is_positive()
        {
            let average = adjusted(turnover.clone().over(&*volume)?)?;
            *volume = volume.clone().over(&change.r_factor)?.carried()?;
            *turnover = (volume.clone() * average).carried()?;
        }
        Ok(())
    }
}
