//! Exact fractions. `Decimal` rounds silently beyond 28 digits, so every formula is evaluated here and rounded once.

use std::{
    fmt,
    iter::Sum,
    ops::{Add, Mul, Sub},
    str::FromStr,
};

use dashu_int::{
    IBig, UBig,
    ops::{BitTest, DivRem, UnsignedAbs},
};
use dashu_ratio::Relaxed;
use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Fault;

/// The significant digits to which an adjusted price, a VWAP or a mean is held.
const HELD_DIGITS: u32 = 28;
/// A fraction that is carried from step to step is cut to `HELD_DIGITS` once its denominator outgrows this.
const MOST_CARRIED_BITS: usize = 2048;

/// Which way an exact half goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ties {
    #[default]
    AwayFromZero,
    ToEven,
}

/// A rational number. It is written as a decimal where one exists, and else as `numerator/denominator`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Exact(Relaxed);

fn power_of_ten(exponent: u32) -> UBig {
    10_u128.checked_pow(exponent).map_or_else(|| UBig::from(10_u8).pow(exponent as usize), UBig::from)
}

impl Exact {
    pub const ZERO: Self = Self(Relaxed::ZERO);
    pub const ONE: Self = Self(Relaxed::ONE);

    /// `value / 100`.
    pub fn percent(value: Decimal) -> Self {
        Self(Relaxed::from_parts(value.mantissa().into(), power_of_ten(value.scale() + 2)))
    }

    /// `self / divisor`.
    pub fn over(self, divisor: impl Into<Self>) -> Result<Self, Fault> {
        let divisor = divisor.into().0;
        if divisor.is_zero() { Err(Fault::DivisionByZero) } else { Ok(Self(self.0 / divisor)) }
    }

    pub fn is_positive(&self) -> bool {
        *self.0.numerator() > IBig::ZERO
    }

    /// Rounds to exactly `decimals` places, trailing zeros included.
    pub fn round(&self, decimals: u32, ties: Ties) -> Result<Decimal, Fault> {
        let denominator = self.0.denominator();
        let (quotient, remainder) = (self.0.numerator().unsigned_abs() * power_of_ten(decimals)).div_rem(denominator);
        let rounds_up = match (remainder << 1).cmp(denominator) {
            std::cmp::Ordering::Equal => ties == Ties::AwayFromZero || quotient.bit(0),
            order => order.is_gt(),
        };
        let magnitude = i128::try_from(quotient + u8::from(rounds_up)).map_err(|_| Fault::TooLarge)?;
        let mantissa = if self.is_positive() { magnitude } else { -magnitude };
        Decimal::try_from_i128_with_scale(mantissa, decimals).map_err(|_| Fault::TooLarge)
    }

    /// Rounds to 28 significant digits, and to no more than 28 decimals.
    pub fn held(&self) -> Result<Decimal, Fault> {
        let whole =
            u128::try_from(self.0.numerator().unsigned_abs() / self.0.denominator()).map_err(|_| Fault::TooLarge)?;
        let whole_digits = whole.checked_ilog10().map_or(0, |log| log + 1);
        let decimals = HELD_DIGITS.checked_sub(whole_digits).ok_or(Fault::TooLarge)?;
        Ok(self.round(decimals, Ties::ToEven)?.normalize())
    }

    /// In lowest terms, for keeping. Only hundreds of unrounded steps in a row make it too long to keep exactly.
    pub fn carried(self) -> Result<Self, Fault> {
        let reduced = Self(self.0.canonicalize().relax());
        if reduced.0.denominator().bit_len() > MOST_CARRIED_BITS { reduced.held().map(Self::from) } else { Ok(reduced) }
    }
}

impl From<Decimal> for Exact {
    fn from(value: Decimal) -> Self {
        Self(Relaxed::from_parts(value.mantissa().into(), power_of_ten(value.scale())))
    }
}

impl From<i64> for Exact {
    fn from(value: i64) -> Self {
        Self(value.into())
    }
}

impl From<&Exact> for Exact {
    fn from(value: &Exact) -> Self {
        value.clone()
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident) => {
        impl<T: Into<Exact>> $trait<T> for Exact {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self(self.0.$method(other.into().0))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);

impl Sum for Exact {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Exact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (numerator, denominator) = self.0.clone().canonicalize().into_parts();
        let decimal = (0..=Decimal::MAX_SCALE)
            .find(|&decimals| (power_of_ten(decimals) % &denominator).is_zero())
            .and_then(|decimals| self.round(decimals, Ties::ToEven).ok());
        match decimal {
            Some(decimal) => decimal.fmt(f),
            None => write!(f, "{numerator}/{denominator}"),
        }
    }
}

impl FromStr for Exact {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = match text.split_once('/') {
            None => Decimal::from_str_exact(text).ok().map(Self::from),
            Some((numerator, denominator)) => (numerator.parse::<IBig>().ok())
                .zip(denominator.parse::<UBig>().ok().filter(|denominator| !denominator.is_zero()))
                .map(|(numerator, denominator)| Self(Relaxed::from_parts(numerator, denominator))),
        };
        parsed.ok_or_else(|| format!("{text:?} is neither a decimal nor a fraction"))
    }
}

impl Serialize for Exact {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Exact {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exact(text: &str) -> Exact {
        text.parse().unwrap()
    }

    #[test]
    fn rounds_once_and_keeps_trailing_zeros() {
        for (value, decimals, ties, expected) in [
            ("1/8", 2, Ties::AwayFromZero, "0.13"),
            ("-1/8", 2, Ties::AwayFromZero, "-0.13"),
            ("1/8", 2, Ties::ToEven, "0.12"),
            ("3/8", 2, Ties::ToEven, "0.38"),
            ("19/2", 4, Ties::AwayFromZero, "9.5000"),
            ("-1/1000", 2, Ties::AwayFromZero, "0.00"),
            // One part in 10^40 below a tie, which 28 digits could not see.
            (
                "1249999999999999999999999999999999999999/10000000000000000000000000000000000000000",
                2,
                Ties::AwayFromZero,
                "0.12",
            ),
        ] {
            assert_eq!(exact(value).round(decimals, ties).unwrap().to_string(), expected, "{value}");
        }
    }

    #[test]
    fn holds_28_digits() {
        assert_eq!(exact("200/3").held().unwrap().to_string(), "66.66666666666666666666666667");
        assert_eq!(exact("3/2").held().unwrap().to_string(), "1.5");
    }

    #[test]
    fn is_written_as_a_decimal_where_one_exists() {
        assert_eq!(exact("30/8").to_string(), "3.75");
        assert_eq!(exact("30/9").to_string(), "10/3");
    }

    #[test]
    fn faults_do_not_panic() {
        assert_eq!(Exact::ONE.over(0), Err(Fault::DivisionByZero));
        assert_eq!((Exact::from(Decimal::MAX) * 10).round(2, Ties::ToEven), Err(Fault::TooLarge));
        assert!("1/0".parse::<Exact>().is_err());
    }
}
