//! Identifiers.

use std::{borrow::Borrow, fmt, str::FromStr};

use arrayvec::ArrayString;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const LONGEST: usize = 28;

/// An upper-case identifier of letters, digits, `.`, `-` and `_`. It is held inline, so ticks are `Copy`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(ArrayString<LONGEST>);

/// `XAGUSD`, `SIH2020`, `NL0000226223.XMIL`, `SOFR`.
pub type InstrumentId = Name;
/// `ICFAGL15X`.
pub type IndexId = Name;
/// `XETR`, `COMEX`.
pub type CalendarId = Name;

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an identifier: use 1 to {LONGEST} letters, digits, dots, hyphens or underscores")]
pub struct InvalidName(String);

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let well_formed = text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        let mut name = ArrayString::from(text)
            .ok()
            .filter(|_| well_formed)
            .ok_or_else(|| InvalidName(text.chars().take(60).collect()))?;
        name.make_ascii_uppercase();
        Ok(Self(name))
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// An ISO 4217 code, or `GBX` for pence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Currency(Name);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a currency: use a three-letter code such as EUR, or GBX for pence")]
pub struct InvalidCurrency(String);

impl Currency {
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// The currency in which exchange rates are quoted, and how many of this unit make one of it.
    pub fn major(self) -> (Self, u32) {
        match self.as_str() {
            "GBX" => ("GBP".parse().unwrap_or(self), 100),
            _ => (self, 1),
        }
    }

    /// The instrument whose price is the amount of `other` for one of this currency: `EURCAD`.
    pub fn pair(self, other: Self) -> InstrumentId {
        let mut pair = self.major().0.0;
        pair.0.push_str(other.major().0.as_str());
        pair
    }
}

impl FromStr for Currency {
    type Err = InvalidCurrency;

    /// Letter case is ignored, except that `GBp` means pence.
    fn from_str(text: &str) -> Result<Self, InvalidCurrency> {
        let code = if text == "GBp" { "GBX" } else { text };
        code.parse()
            .ok()
            .filter(|_| code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_alphabetic()))
            .map(Self)
            .ok_or_else(|| InvalidCurrency(text.chars().take(60).collect()))
    }
}

impl TryFrom<String> for Currency {
    type Error = InvalidCurrency;

    fn try_from(text: String) -> Result<Self, InvalidCurrency> {
        text.parse()
    }
}

impl From<Currency> for String {
    fn from(currency: Currency) -> Self {
        currency.as_str().to_owned()
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Checks an ISIN's form and check digit.
pub fn check_isin(text: &str) -> Result<(), String> {
    isin::parse(text).map(drop).map_err(|error| format!("{text:?} is not a valid ISIN: {error}"))
}
