//! Checks a stored state against the last close and the last base that were published before it.

use super::FactorState;
use crate::{
    Exact, Fault, IndexEvent, Level, Output, Series, Terms,
    method::published::{Published, last_close, last_level},
};

/// The significant digits to which bases are compared. An unrounded base can have been cut to 28 digits and then
/// scaled.
const COMPARED_DIGITS: u32 = 20;

fn sets_base(level: &Level) -> bool {
    match (&level.terms, level.series) {
        (Terms::Factor(terms), Series::Close) => !terms.keeps_base,
        (_, series) => matches!(series, Series::Close | Series::Restrike),
    }
}

impl FactorState {
    /// Whether `last_close` equals the last close in `outputs`, adjusted for any split since.
    pub(super) fn has_last_close_of(&self, outputs: &[Output]) -> Result<bool, Fault> {
        let Some((close, since)) = last_close(outputs) else { return Ok(true) };
        let mut value = close.level.value;
        for event in since {
            if let IndexEvent::Split { factor } | IndexEvent::ReverseSplit { factor } = event {
                value = (factor.clone() * value).held()?;
            }
        }
        Ok(self.last_close == value)
    }

    /// Whether the strike matches the last level in `outputs` that set a base, adjusted for the events since.
    pub(super) fn has_base_of(&self, outputs: &[Output]) -> Result<bool, Fault> {
        let Some((struck, since)) = last_level(outputs, sets_base) else { return Ok(true) };
        let Published { date, level } = struck;
        let (unrounded, mut reference) = match struck.calculated() {
            Terms::Start { price, .. } => (level.value.into(), price.value),
            Terms::Factor(terms) => (terms.value()?, terms.price.value),
            _ => return Ok(self.wiped_out.as_ref().is_some_and(|wiped_out| wiped_out.level == level.value)),
        };
        let mut scale = Exact::ONE;
        for event in since {
            match event {
                IndexEvent::Split { factor } | IndexEvent::ReverseSplit { factor } => scale = scale * factor,
                IndexEvent::Roll { reference: next, .. } => reference = *next,
                IndexEvent::CorporateAction { after, .. } => reference = after.held()?,
                IndexEvent::Replacement { r_factor, .. } => reference = (Exact::from(reference) * *r_factor).held()?,
                IndexEvent::ParentSplit { factor, .. } => reference = (factor.clone() * reference).held()?,
                IndexEvent::Floored { .. } | IndexEvent::Terminated => return Ok(self.wiped_out.is_some()),
                _ => {}
            }
        }
        let Some(strike) = self.strike.as_ref().filter(|_| self.wiped_out.is_none()) else { return Ok(false) };
        let base = strike.base.significant(COMPARED_DIGITS)?;
        let is_base = |struck: Exact| (struck * &scale).significant(COMPARED_DIGITS) == Ok(base);
        Ok((strike.date, strike.reference.value) == (date, reference)
            && (is_base(level.value.into()) || is_base(unrounded)))
    }
}
