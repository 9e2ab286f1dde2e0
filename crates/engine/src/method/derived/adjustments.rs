//! Keeps a derived index from moving when an underlying is split, has a corporate action, or is replaced.

use chrono::Days;

use super::{DerivedRules, DerivedState, Prices};
use crate::{
    ActionKind, Exact, Fault, IndexEvent, InstrumentId, Known,
    method::context::{Context, Journal},
};

impl<M> DerivedState<M> {
    /// Multiplies every price that the state has of `from` by `factor`, and keeps it as a price of `to`.
    pub(super) fn convert_prices<R: DerivedRules<Memory = M>>(
        &mut self,
        from: InstrumentId,
        to: InstrumentId,
        factor: &Exact,
    ) -> Result<(), Fault> {
        let closes = self.close.iter_mut().chain(R::earlier_close(&mut self.memory));
        for Prices(prices) in closes.map(|close| &mut close.prices).chain([&mut self.last_prices]) {
            if let Some(mut price) = prices.remove(&from) {
                price.value = (factor.clone() * price.value).held()?;
                prices.insert(to, price);
            }
        }
        Ok(())
    }

    /// Moves over to a new underlying, if a version of the definition has replaced the old one.
    pub(super) fn replace_underlying<R: DerivedRules<Memory = M>>(
        &mut self,
        rules: &R,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        let Some((from, to)) = self.underlying.zip(rules.underlying()).filter(|(from, to)| from != to) else {
            return Ok(());
        };
        let r_factor = context.definition().versions.iter().rev().find_map(|version| version.r_factor);
        let r_factor = r_factor.unwrap_or_default();
        self.convert_prices::<R>(from, to, &r_factor.into())?;
        self.underlying = Some(to);
        journal.announce(IndexEvent::Replacement { from, to, r_factor });
        Ok(())
    }

    /// Applies the corporate actions of any shares among the underlyings. The index follows a share's price, so an
    /// ordinary dividend is not one of them.
    pub(super) fn apply_actions<R: DerivedRules<Memory = M>>(
        &mut self,
        rules: &R,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        let today = context.day.date;
        let first_day = self.actions_through.replace(today).map_or(today, |through| through + Days::new(1));
        for share in rules.underlyings() {
            for Known { position, value: action } in context.view.actions(share, first_day..=today) {
                let last = self.last_prices.0.get(&share).or_else(|| self.close.as_ref()?.prices.0.get(&share));
                let last = last.map(|price| Exact::from(price.value));
                let applies = !matches!(action.terms.kind(), ActionKind::Dividend | ActionKind::Removal);
                let Some(before) = last.filter(|_| applies) else { continue };
                let after = action.adjust_price(&before, 0.into(), |amount, currency| {
                    let no_rate = |own| Fault::NoPrice { instrument: currency.pair(own), date: today };
                    let own = context.view.instruments().get(share).map_or(currency, |known| known.currency);
                    let is_same = currency.major().0 == own.major().0;
                    let units = Exact::from(i64::from(own.major().1)).over(i64::from(currency.major().1))?;
                    let rate = || context.view.cross_rate(currency, own, today - Days::new(1)).ok_or(no_rate(own));
                    Ok(amount * if is_same { units } else { rate()? })
                })?;
                self.convert_prices::<R>(share, share, &after.clone().over(&before)?)?;
                if self.last_close(context).is_some() {
                    journal.announce(IndexEvent::CorporateAction { position, action, before, after });
                }
            }
        }
        Ok(())
    }
}
