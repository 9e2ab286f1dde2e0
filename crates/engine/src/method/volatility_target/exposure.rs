//! Measures the underlying's volatility, and sets the exposure from it.
//!
//! Logarithms and roots are calculated in decimal arithmetic to 28 digits, so they are the same on every machine.

use std::collections::VecDeque;

use chrono::NaiveDate;
use rust_decimal::{Decimal, MathematicalOps};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Exposure, VolatilityTarget};
use crate::{Exact, Fault, Ties, method::derived::Memory};

const TRADING_DAYS_A_YEAR: i64 = 252;
const EXPOSURE_DECIMALS: u32 = 10;

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct VolatilityMemory {
    /// The latest squared logarithmic returns, oldest first.
    squared_returns: VecDeque<Decimal>,
    /// The exponentially weighted variance for each decay factor.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    weighted_variances: Vec<Decimal>,
    /// The volatility, as a fraction a year, at each of the last `lag` closes, oldest first.
    volatilities: VecDeque<(NaiveDate, Decimal)>,
    /// The exposure from the last close until the next.
    pub(super) exposure: Option<Exposure>,
}

impl Memory for VolatilityMemory {
    type Rules = VolatilityTarget;
}

impl VolatilityMemory {
    /// Adds the return of one close, given as the ratio of its price to the one before.
    pub(super) fn add_return(&mut self, rules: &VolatilityTarget, date: NaiveDate, ratio: &Exact) -> Result<(), Fault> {
        let logarithm = Exact::from(ratio.held()?.checked_ln().ok_or(Fault::DivisionByZero)?);
        let squared = (logarithm.clone() * logarithm).held()?;
        push_limited(&mut self.squared_returns, squared, rules.longest_window());
        if self.squared_returns.len() < rules.longest_window() {
            return Ok(());
        }
        let variance = self.variance(rules, squared)?;
        let volatility = (variance * TRADING_DAYS_A_YEAR).held()?.sqrt().ok_or(Fault::TooLarge)?;
        push_limited(&mut self.volatilities, (date, volatility), rules.lag.into());
        Ok(())
    }

    /// Sets the exposure for the next day. Returns `false` if the volatility of `lag` closes ago is not known.
    pub(super) fn set_exposure(&mut self, rules: &VolatilityTarget) -> Result<bool, Fault> {
        let lagged = self.volatilities.front().filter(|_| self.volatilities.len() == usize::from(rules.lag));
        let Some(&(measured_on, volatility)) = lagged else { return Ok(false) };
        let [least, most] = [rules.min_exposure, rules.max_exposure].map(Exact::percent);
        let unbounded =
            if volatility.is_zero() { most.clone() } else { Exact::percent(rules.target).over(volatility)? };
        let value = unbounded.min(most).max(least).round(EXPOSURE_DECIMALS, Ties::AwayFromZero)?;
        let is_within_band =
            |old: &Exposure| !rules.band.is_zero() && (value - old.value).abs() * Decimal::ONE_HUNDRED <= rules.band;
        self.exposure = self.exposure.filter(is_within_band).or(Some(Exposure { value, volatility, measured_on }));
        Ok(true)
    }

    /// Returns the daily variance after the newest squared return. No mean is subtracted.
    fn variance(&mut self, rules: &VolatilityTarget, newest: Decimal) -> Result<Exact, Fault> {
        let mut largest = Exact::ZERO;
        if !self.weighted_variances.is_empty() {
            for (variance, &decay) in self.weighted_variances.iter_mut().zip(&rules.decays) {
                *variance = (Exact::from(decay) * *variance + (Exact::ONE - decay) * newest).held()?;
                largest = largest.max((*variance).into());
            }
            return Ok(largest);
        }
        for &window in &rules.windows {
            let returns = self.squared_returns.iter().rev().take(window.into());
            largest = largest.max(returns.copied().map(Exact::from).sum::<Exact>().over(i64::from(window))?);
        }
        self.weighted_variances = vec![largest.held()?; rules.decays.len()];
        Ok(largest)
    }
}

fn push_limited<T>(latest: &mut VecDeque<T>, value: T, limit: usize) {
    latest.push_back(value);
    latest.drain(..latest.len().saturating_sub(limit));
}

#[cfg(test)]
mod tests {
    use rust_decimal::dec;

    use super::*;

    /// A release of `rust_decimal` that changed these digits would change published levels. The expected values agree
    /// with Python's `decimal` module to 25 decimals.
    #[test]
    fn logarithms_and_roots_keep_their_digits() {
        let digits = |value: Option<Decimal>| value.unwrap().to_string();
        assert_eq!(digits(dec!(1.0123).checked_ln()), "0.0122249696225689709224532726");
        assert_eq!(digits(dec!(0.62).checked_ln()), "-0.4780358009429998126895864625");
        assert_eq!(digits(dec!(0.0247).sqrt()), "0.1571623364550171098021838699");
    }
}
