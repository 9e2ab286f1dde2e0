//! Index methodologies as a pure state machine: no I/O, no clock, no floats, and no dependence on hash order.
//!
//! A [`Calculation`] is given [`Facts`], ticks in time order and the passing of time, and produces [`Output`]s. A
//! [`Runner`] drives a calculation from inputs in the order in which they were recorded.

#![deny(clippy::float_arithmetic)]

mod behaviour;
pub mod definition;
mod deprecated;
mod exact;
mod facts;
mod fault;
mod graph;
mod input;
mod market;
mod method;
mod name;
mod output;
mod run;
mod schema;

pub use self::{
    behaviour::Behaviour,
    definition::Definition,
    exact::{Exact, Ties},
    facts::{Facts, Known, Learned, PackedPage, StagedValues, Stamp, View},
    fault::Fault,
    graph::Graph,
    input::{Calculated, FirstUse},
    market::{
        action::{Action, ActionColumns, ActionKind, ActionTerms},
        batch::Batch,
        calendar::{Calendar, TimeOfDay, midnight, timestamp},
        constituent::Constituent,
        country::check_country,
        feed::FeedRanking,
        futures::Contract,
        instrument::{Instrument, InstrumentKind, Instruments, UnknownInstrument, check_share_name, venue_of},
        observation::{
            Fixing, Halt, MAX_DECIMALS, MAX_WHOLE_DIGITS, Observation, Rate, Tick, YEARS, check_date, check_digits,
            check_not_negative, check_positive, check_rate,
        },
        quote::{Quote, Source},
        universe::{Candidate, Stake, Universe},
    },
    method::{
        Due, Expected, IndexDay, Life, Planned, Rules, State, Terms,
        action::{Outlook, previous_price},
        basket::{BasketTerms, Selection, SelectionReason, Verdict, select},
        blend::{BlendTerms, ComponentTerms},
        cash::{Accrual, CashTerms},
        decrement::DecrementTerms,
        derived::PriceMove,
        divisor::DivisorTerms,
        equity::{Holdings, MemberTerms},
        explanation,
        factor::{Adjustment, FactorTerms, Origin, Parameters, RateTerm, Strike},
        hedge::{HedgeTerms, HedgedCurrencyTerms},
        volatility_target::{Exposure, VolatilityTargetTerms},
    },
    name::{CalendarId, Currency, IndexId, InstrumentId, InvalidCurrency, InvalidName, Name, check_isin},
    output::{HeldClose, HoldCause, IndexEvent, Level, Outcome, Output, Reason, Series, Status, Unused, Warning},
    run::{Calculation, GRACE, Plan, RecordedTick, Runner, SavedRunner, Started, TimedUpdate, Update},
};
pub use crate::deprecated::*;

pub type Time = chrono::DateTime<chrono::Utc>;

/// The smallest difference between two recorded times.
pub const INSTANT: chrono::TimeDelta = chrono::TimeDelta::microseconds(1);

/// An event's position in the log, counted from 1. Without a log, positions number the inputs in the order read.
pub type Position = u64;

/// The engine version, which is recorded with every run. It is raised whenever the same inputs would give different
/// outputs. The old [`Behaviour`] stays available under the old number, so that published levels still verify.
pub const VERSION: u32 = 3;
