//! Constituent rows: the recorded members of an index that does not select its own.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Currency, IndexId, Instrument, InstrumentId, MAX_DECIMALS, check_digits, check_not_negative, check_positive,
};

/// The most digits in a share count before its decimal point. Some companies have more than a trillion shares.
const MAX_SHARE_DIGITS: u32 = 15;

/// One row about one share in an index. Each value given applies from the start of `date` until a later row changes it.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Constituent {
    pub index: IndexId,
    pub date: NaiveDate,
    pub instrument: InstrumentId,
    /// The currency in which the share is quoted.
    pub currency: Currency,
    /// Whether the share is a member. Until a row gives this value, a share is a member from the date of its first row.
    pub member: Option<bool>,
    /// The number of shares, after the corporate actions of `date`.
    pub shares: Option<Decimal>,
    /// The free float, as a factor of at most 1.
    pub free_float: Option<Decimal>,
    /// The weight, relative to the weights of the other members. In a blend it is in percent, and may be zero or less.
    pub weight: Option<Decimal>,
    /// The tax withheld from dividends, in percent.
    pub withholding_tax: Option<Decimal>,
}

impl Constituent {
    pub fn checked(self) -> Result<Self, String> {
        if let Some(shares) = self.shares {
            let fits = shares < Decimal::from(10_u64.pow(MAX_SHARE_DIGITS)) && shares.scale() <= MAX_DECIMALS;
            if shares <= Decimal::ZERO || !fits {
                return Err(format!(
                    "shares {shares} must be above zero, with at most {MAX_SHARE_DIGITS} whole digits"
                ));
            }
        }
        if let Some(factor) = self.free_float
            && check_positive("free_float", factor)? > Decimal::ONE
        {
            return Err(format!("free_float {factor} is more than 1: write 85 percent as 0.85"));
        }
        if let Some(weight) = self.weight {
            check_digits("weight", weight)?;
        }
        if let Some(tax) = self.withholding_tax
            && check_not_negative("withholding_tax", tax)? > Decimal::ONE_HUNDRED
        {
            return Err(format!("withholding_tax {tax} is more than 100 percent"));
        }
        Ok(self)
    }

    /// Combines two rows about the same share and date. Returns `None` if they contradict each other.
    pub fn merged(self, other: Self) -> Option<Self> {
        fn either<T: PartialEq>(own: Option<T>, other: Option<T>) -> Option<Option<T>> {
            (own.is_none() || other.is_none() || own == other).then(|| own.or(other))
        }
        Some(Self {
            member: either(self.member, other.member)?,
            shares: either(self.shares, other.shares)?,
            free_float: either(self.free_float, other.free_float)?,
            weight: either(self.weight, other.weight)?,
            withholding_tax: either(self.withholding_tax, other.withholding_tax)?,
            ..self
        })
    }

    /// Returns the share and any exchange rate that this row declares, so that their prices are accepted.
    pub(crate) fn instruments(&self, rate_base: Currency) -> impl Iterator<Item = Instrument> {
        Instrument::listing(self.instrument, self.instrument.to_string(), self.currency, rate_base)
    }
}
