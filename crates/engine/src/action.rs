//! What a corporate action does to a price, for factor indices and baskets alike.

use rust_decimal::Decimal;

use crate::{Action, ActionTerms, Currency, Exact, Fault};

/// `price after = (price before - dividend) * r_factor`.
pub(crate) struct PriceChange {
    pub dividend: Exact,
    pub r_factor: Exact,
}

impl PriceChange {
    /// `exchange` turns an amount in another currency into the unit of `price`.
    pub fn of(
        action: Action,
        price: &Exact,
        withholding_tax: Decimal,
        exchange: impl FnOnce(Exact, Currency) -> Result<Exact, Fault>,
    ) -> Result<Self, Fault> {
        let r_factor = match action.terms {
            ActionTerms::Dividend { amount, currency } => {
                let net = (Exact::ONE - Exact::percent(withholding_tax)) * amount;
                let dividend = currency.map_or(Ok(net.clone()), |currency| exchange(net, currency))?;
                return Ok(Self { dividend, r_factor: Exact::ONE });
            }
            // BR = (p - subscription price - dividend disadvantage) / (ratio + 1). A worthless right changes nothing.
            ActionTerms::Rights { amount, ratio, price: subscription } => {
                let right = (price.clone() - subscription - amount).over(Exact::from(ratio) + 1)?;
                (price.clone() - right.max(Exact::ZERO)).over(price)?
            }
            ActionTerms::Split { ratio } => Exact::ONE.over(ratio)?,
            ActionTerms::WriteDown { ratio } | ActionTerms::RFactor { ratio } => ratio.into(),
            ActionTerms::Removal { .. } => Exact::ONE,
        };
        Ok(Self { dividend: Exact::ZERO, r_factor })
    }

    /// `None` if nothing would be left of the price.
    pub fn apply(&self, price: impl Into<Exact>) -> Option<Exact> {
        Some((price.into() - &self.dividend) * &self.r_factor).filter(Exact::is_positive)
    }
}
