//! The state of a factor index.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    barrier::Derived,
    definition::{Chaining, Factor, Interest, WipeOut},
    exchange::ExchangeTicks,
    restrike::Window,
    splits::PendingSplit,
};
use crate::{
    Definition, Exact, FactorTerms, Fault, IndexEvent, InstrumentId, Origin, Quote, RateTerm, Strike, Terms,
    method::context::{Context, Journal},
};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct FactorState {
    /// The underlying, or the futures contract held.
    pub(super) instrument: InstrumentId,
    /// The latest tick or fixing that was used.
    pub(super) last: Option<Quote>,
    /// The current base and reference price. They are absent until the first close.
    pub(super) strike: Option<Strike>,
    /// The last close as published, adjusted for any split since. Before the first close, this is the start value.
    pub(super) last_close: Decimal,
    /// The ex-date up to which corporate actions have been applied.
    pub(super) actions_through: NaiveDate,
    /// The restrike window that is open.
    pub(super) window: Option<Window>,
    /// A split of the level that has been announced and not yet applied.
    pub(super) split: Option<PendingSplit>,
    /// The wipe-out, once the index is floored or terminated.
    pub(super) wiped_out: Option<WipedOut>,
    pub(super) strategy: Option<Strategy>,
    /// The date of the last rate that was reported as stale, so that it is reported only once.
    pub(super) stale_rate: Option<NaiveDate>,
    #[serde(default, skip_serializing_if = "ExchangeTicks::is_empty")]
    pub(super) exchange_ticks: ExchangeTicks,
    #[serde(skip)]
    pub(super) derived: Derived,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(super) struct WipedOut {
    pub since: NaiveDate,
    pub level: Decimal,
    pub cause: Box<FactorTerms>,
}

/// The rolling futures position at the last close.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(super) struct Strategy {
    pub level: Decimal,
    pub reference: Decimal,
}

/// The current values that a licensee needs in order to replicate a factor index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameters {
    pub instrument: InstrumentId,
    pub strike: Strike,
    pub last_price: Decimal,
    /// The price at which the index restrikes.
    pub barrier: Option<Exact>,
}

impl FactorState {
    pub fn new(definition: &Definition, rules: &Factor) -> Self {
        Self {
            instrument: rules.underlying,
            last: None,
            strike: None,
            last_close: definition.start_value,
            actions_through: definition.start_date,
            window: None,
            split: None,
            wiped_out: None,
            strategy: None,
            stale_rate: None,
            exchange_ticks: ExchangeTicks::default(),
            derived: Derived::default(),
        }
    }

    pub(super) fn terms(
        &self,
        rules: &Factor,
        context: Context<'_>,
        strike: &Strike,
        price: Quote,
    ) -> Result<FactorTerms, Fault> {
        let carry = rules.carry;
        let days = (context.day.date - strike.date).num_days();
        let rate_term = |instrument: Option<InstrumentId>, spread, weight| {
            let Some(instrument) = instrument.filter(|_| days > 0) else { return Ok(None) };
            let through = carry.rate_day.latest(strike.date, context.day.date);
            let latest = context.view.values_back_from(instrument, through).next();
            let (date, rate) = latest.ok_or(Fault::NoRate { instrument, date: through })?;
            Ok::<_, Fault>(Some(RateTerm {
                instrument,
                date,
                position: rate.position,
                rate: rate.value,
                spread,
                weight,
            }))
        };
        let weight = match carry.interest {
            Interest::Financed => Decimal::ONE - rules.leverage,
            Interest::Deposit => Decimal::ONE,
        };
        Ok(FactorTerms {
            instrument: self.instrument,
            strike: strike.clone(),
            price,
            leverage: rules.leverage,
            rate: rate_term(carry.rate, carry.rate_spread, weight)?,
            base_currency_rate: rate_term(carry.base_currency_rate, Decimal::ZERO, rules.leverage)?,
            fee: carry.fee,
            spread: carry.spread,
            days,
            days_a_year: carry.day_count.days_a_year(),
            worst: None,
            keeps_base: false,
        })
    }

    /// Makes a level the new base, and its price the new reference price. ICF silver, D.I and D.VI.
    pub(super) fn chain(&mut self, base: Exact, reference: Quote, origin: Origin, date: NaiveDate) {
        self.strike = Some(Strike { base, reference, date, origin, adjustments: Vec::new() });
    }

    /// Floors the index (ICF Leva 3, 3.5) or terminates it (Solactive, 2.4).
    pub(super) fn wipe_out(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        cause: FactorTerms,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        let (level, event) = match rules.wipe_out {
            WipeOut::Floor { value, .. } => (value, IndexEvent::Floored { level: value }),
            WipeOut::Terminate => (context.round(&Exact::ZERO)?, IndexEvent::Terminated),
        };
        journal.announce(event);
        self.wiped_out = Some(WipedOut { since: context.day.date, level, cause: Box::new(cause) });
        self.split = None;
        Ok(())
    }
}

impl WipedOut {
    pub(super) fn terms(&self) -> Terms {
        Terms::WipedOut { since: self.since, cause: self.cause.clone() }
    }
}

impl Chaining {
    pub(crate) fn base(self, exact: Exact, published: Decimal) -> Result<Exact, Fault> {
        match self {
            Self::Rounded => Ok(published.into()),
            Self::Unrounded => exact.carried(),
        }
    }
}
