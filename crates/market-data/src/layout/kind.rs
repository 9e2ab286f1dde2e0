//! The kinds of table, and the columns of each.

use serde::{Deserialize, Serialize};

use crate::title::Role::{self, *};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Ticks,
    Fixings,
    Rates,
    /// Fixings or rates, as each instrument has it.
    Values,
    Actions,
    Halts,
    Universe,
    Constituents,
}

impl Kind {
    pub(crate) const ALL: [Self; 8] = [
        Self::Ticks,
        Self::Fixings,
        Self::Rates,
        Self::Values,
        Self::Actions,
        Self::Halts,
        Self::Universe,
        Self::Constituents,
    ];

    pub(crate) fn is_daily(self) -> bool {
        matches!(self, Self::Fixings | Self::Rates | Self::Values)
    }

    /// The role of the column that holds its price or rate.
    pub(crate) fn value(self) -> Role {
        match self {
            Self::Rates => Rate,
            Self::Values => Value,
            _ => Price,
        }
    }

    /// The columns that it can have.
    pub(crate) fn roles(self) -> impl Iterator<Item = Role> {
        let own: &[Role] = match self {
            Self::Ticks => &[Month, Date, Time, Price, Volume, Bid, Ask, TradeId],
            Self::Fixings => &[Month, Date, Time, ExDate, Price, Bid, Ask, Dividend, StockSplits],
            Self::Rates => &[Date, Time, Rate],
            Self::Values => &[Month, Date, Time, ExDate, Value, Dividend, StockSplits],
            Self::Actions => &[ExDate, Action, Amount, Ratio, Price, Label],
            Self::Halts => &[From, Until],
            Self::Universe => &[
                Date,
                Universe("index"),
                Universe("company"),
                Universe("withholding_tax"),
                Universe("security_type"),
                Universe("listing_country"),
                Universe("domicile"),
                Universe("incorporation"),
                Universe("market_cap"),
                Universe("daily_turnover"),
                Universe("sector"),
                Universe("description"),
                Universe("stakes"),
            ],
            Self::Constituents => &[
                Date,
                Universe("index"),
                Constituent("member"),
                Constituent("shares"),
                Constituent("free_float"),
                Constituent("weight"),
                Universe("withholding_tax"),
            ],
        };
        [Instrument, Currency].into_iter().chain(own.iter().copied())
    }

    /// `price`, `rate` and `value` all name a daily value, and `date` an action's ex-date.
    pub(crate) fn role_named(self, name: &str) -> Option<Role> {
        match (self, name) {
            (Self::Fixings | Self::Rates | Self::Values, "price" | "rate" | "value") => Some(self.value()),
            (Self::Actions, "date") => Some(ExDate),
            _ => self.roles().find(|role| role.name() == name),
        }
    }
}
