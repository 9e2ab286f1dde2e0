//! The chain of futures contracts and its roll days.

use chrono::{Datelike, NaiveDate};

use crate::{Calendar, Fault, InstrumentId, definition::Roll};

const MONTH_CODES: &[u8; 12] = b"FGHJKMNQUVXZ";

/// `SIH2020`: a root, a delivery month's code and a year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract {
    pub root: InstrumentId,
    pub year: i32,
    pub month: u32,
}

impl Contract {
    pub fn parse(id: InstrumentId) -> Option<Self> {
        let (rest, year) = id.as_str().split_at_checked(id.as_str().len().checked_sub(4)?)?;
        let (root, code) = rest.split_at_checked(rest.len().checked_sub(1)?)?;
        let month = (1..).zip(MONTH_CODES).find(|(_, known)| code.as_bytes() == [**known])?.0;
        let year = year.parse().ok().filter(|year| crate::YEARS.contains(year))?;
        Some(Self { root: root.parse().ok()?, year, month })
    }

    pub fn id(self) -> InstrumentId {
        let code = MONTH_CODES[(self.month as usize + 11) % 12] as char;
        format!("{}{code}{}", self.root, self.year).parse().unwrap_or(self.root)
    }

    /// The last business day of the month before delivery.
    pub fn first_notice(self, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        calendar.shift(NaiveDate::from_ymd_opt(self.year, self.month, 1).unwrap_or_default(), -1)
    }
}

impl Roll {
    /// The eligible contracts that deliver in `year` or later, nearest first.
    pub(crate) fn contracts(&self, root: InstrumentId, year: i32) -> impl Iterator<Item = Contract> {
        (year..=*crate::YEARS.end())
            .flat_map(move |year| self.months.iter().map(move |&month| Contract { root, year, month }))
    }

    /// The last day that closes on a contract.
    pub fn day_of(&self, contract: Contract, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        calendar.shift(contract.first_notice(calendar)?, -i32::from(self.days_before_first_notice))
    }

    /// The contract on which `date` closes.
    pub fn held_on(&self, root: InstrumentId, date: NaiveDate, calendar: &Calendar) -> Result<Contract, Fault> {
        for contract in self.contracts(root, date.year()).filter(|c| (c.year, c.month) > (date.year(), date.month())) {
            if self.day_of(contract, calendar)? >= date {
                return Ok(contract);
            }
        }
        Err(calendar.outside(date))
    }

    /// The eligible contract after `held`.
    pub fn after(&self, held: Contract) -> Contract {
        self.contracts(held.root, held.year)
            .find(|next| (next.year, next.month) > (held.year, held.month))
            .unwrap_or(held)
    }
}
