//! The kinds of decision. Each has one file here, which it shares only with its opposite or its close variants.
//!
//! The matches in this file name every kind, so the compiler points out a new one that has not been handled.

mod accept_late_inputs;
mod adopt_catalogue;
mod amend_calendar;
mod basket_member;
mod cancel_decision;
mod cease_index;
mod change_parameters;
mod change_selection;
mod corporate_action;
mod correct_value;
mod declare_insolvency;
mod do_not_restate;
mod halt;
mod launch_index;
mod override_level;
mod publicity;
mod rank_feeds;
mod register_index;
mod release_close;
mod replace_underlying;
mod schedule_rebalance;
mod set_constituent;
mod set_venue;
mod successor_rate;
mod suspension;
mod tick_span;

use std::ops::RangeInclusive;

use chrono::NaiveDate;
use engine::{ActionColumns, ActionKind, Name, Time};
use record::{Decision, Number, subject_named};
use rust_decimal::Decimal;

pub(crate) use self::{adopt_catalogue::offer_catalogue_changes, register_index::new_definitions};
pub(super) use self::{release_close::held_closes, tick_span::covered_ticks};
use super::planner::Planner;
use crate::{Result, State, store::Store};

/// Normalises a proposed decision to the form in which it is recorded.
pub(super) async fn as_recorded(store: &Store, decision: Decision) -> Result<Decision> {
    rank_feeds::with_feed_ids(store, tick_span::with_whole_second(store, decision).await?).await
}

impl Planner<'_> {
    /// Checks the decision and collects its effects, by calling the module for its kind.
    pub(super) fn plan(&mut self) -> Result<()> {
        use Decision::*;
        let value = |number: &Option<Number>| number.map(|number| number.0);
        match self.decision {
            CorrectFixing { instrument, date, price } => self.correct_fixing(instrument, *date, price.0),
            CorrectRate { instrument, date, rate } => self.correct_rate(instrument, *date, rate.0),
            CorrectAction { instrument, ex_date, action, amount, ratio, price, currency } => {
                let [amount, ratio, price] = [amount, ratio, price].map(value);
                let columns = ActionColumns { amount, ratio, price, currency: *currency };
                self.set_action(instrument, *ex_date, *action, Some(columns))
            }
            CancelAction { instrument, ex_date, action } => self.set_action(instrument, *ex_date, *action, None),
            RFactor { instrument, ex_date, ratio } => {
                let columns = ActionColumns { ratio: Some(ratio.0), ..Default::default() };
                self.set_action(instrument, *ex_date, ActionKind::RFactor, Some(columns))
            }
            RemoveMember { instrument, ex_date, price } => {
                let columns = ActionColumns { price: value(price), ..Default::default() };
                self.set_action(instrument, *ex_date, ActionKind::Removal, Some(columns))
            }
            DisregardTicks { instrument, from, to } => self.disregard_ticks(instrument, *from, *to),
            AcceptTicks { instrument, from, to } => self.accept_ticks(instrument, *from, *to),
            RankFeeds { instrument, feeds, from, stuck_seconds } => {
                self.rank_feeds(instrument, feeds, *from, *stuck_seconds)
            }
            EndHalt { instrument, from, until } => self.end_halt(instrument, *from, *until),
            CancelHalt { instrument, from } => self.cancel_halt(instrument, *from),
            OverrideLevel { index, date, level } => self.override_level(index, *date, level.0),
            ReleaseClose { index, family, date } => self.release_close(self.indices(index, family)?, *date),
            AcceptLateInputs { instrument, from } => self.accept_late_inputs(instrument, *from),
            DoNotRestate { instrument, from, to } => self.do_not_restate(self.subject(instrument)?, *from, *to),
            ReplaceUnderlying { index, from, instrument, .. } => self.replace_underlying(index, *from, instrument),
            DeclareInsolvency { instrument, from } => self.declare_insolvency(instrument, *from),
            AddMember { index, from, instrument, withholding_tax } => {
                self.add_member(index, *from, None, instrument, value(withholding_tax))
            }
            ReplaceMember { index, from, member, instrument, withholding_tax } => {
                self.add_member(index, *from, Some(member), instrument, value(withholding_tax))
            }
            FollowMember { index, from, member, instrument, r_factor, withholding_tax } => {
                let r_factor = value(r_factor).unwrap_or(Decimal::ONE);
                self.follow_member(index, *from, member, instrument, r_factor, value(withholding_tax))
            }
            ChangeSelection { index, .. } => self.change_selection(index),
            SetVenue { index, from, .. } => self.set_venue(index, *from),
            SetConstituent { index, from, instrument, is_member, shares, free_float, weight, withholding_tax } => {
                let figures = [shares, free_float, weight, withholding_tax].map(value);
                self.set_constituent(index, *from, instrument, *is_member, figures)
            }
            ScheduleRebalance { index, family, reference, effective } => {
                self.schedule_rebalance(self.indices(index, family)?, *reference, *effective)
            }
            Suspend { index, family, from } => self.suspend(self.indices(index, family)?, *from),
            Resume { index, family, from } => self.resume(self.indices(index, family)?, *from),
            ChangeParameters { index, family, from, member, .. } => {
                self.change_parameters(index, family, *from, member.as_deref())
            }
            SuccessorRate { rate, successor, spread, from } => self.successor_rate(rate, successor, spread.0, *from),
            AmendCalendar { calendar, .. } => self.amend_calendar(calendar),
            RegisterIndex { definition } => self.register_index(definition),
            AdoptCatalogue { family, from } => self.adopt_catalogue(family, *from),
            LaunchIndex { index, family, start_date } => self.launch_index(self.indices(index, family)?, *start_date),
            MakePublic { index, family, delay_minutes } => {
                self.set_publicity(self.indices(index, family)?, Some(*delay_minutes))
            }
            MakePrivate { index, family } => self.set_publicity(self.indices(index, family)?, None),
            CancelDecision { decision } => self.cancel_decision(*decision),
            CeaseIndex { index, family, last_date } => self.cease_index(index, family, *last_date),
        }
    }
}

/// The question that a draft asks, or that a decision answers.
#[derive(PartialEq)]
enum Question {
    /// Whether the inputs of an instrument or an index on these dates count.
    Inputs(Name, RangeInclusive<NaiveDate>),
    /// Whether the ticks of an instrument at these times count.
    Ticks(Name, RangeInclusive<Time>),
    /// Which figures of a share count in an index from a date.
    Constituent { index: Name, from: NaiveDate, instrument: Name },
    /// Whether the changes to a built-in family are adopted.
    Catalogue(String),
}

/// Returns the question that a decision answers, or `None` for a kind of decision that answers no draft.
fn question(decision: &Decision, state: &State) -> Option<Question> {
    use Decision::*;
    let named = |name| subject_named(state.view(), name);
    Some(match decision {
        CorrectFixing { instrument, date, .. }
        | CorrectRate { instrument, date, .. }
        | CorrectAction { instrument, ex_date: date, .. }
        | RFactor { instrument, ex_date: date, .. }
        | RemoveMember { instrument, ex_date: date, .. } => Question::Inputs(named(instrument)?, *date..=*date),
        AcceptLateInputs { instrument, from } => Question::Inputs(named(instrument)?, *from..=NaiveDate::MAX),
        DoNotRestate { instrument, from, to } => Question::Inputs(named(instrument)?, *from..=*to),
        AcceptTicks { instrument, from, to } | DisregardTicks { instrument, from, to } => {
            Question::Ticks(named(instrument)?, *from..=*to)
        }
        SetConstituent { index, from, instrument, .. } => {
            Question::Constituent { index: named(index)?, from: *from, instrument: named(instrument)? }
        }
        AdoptCatalogue { family, .. } => Question::Catalogue(family.to_ascii_lowercase()),
        CancelAction { .. }
        | RankFeeds { .. }
        | EndHalt { .. }
        | CancelHalt { .. }
        | OverrideLevel { .. }
        | ReleaseClose { .. }
        | ReplaceUnderlying { .. }
        | DeclareInsolvency { .. }
        | AddMember { .. }
        | ReplaceMember { .. }
        | FollowMember { .. }
        | ChangeSelection { .. }
        | SetVenue { .. }
        | ScheduleRebalance { .. }
        | Suspend { .. }
        | Resume { .. }
        | ChangeParameters { .. }
        | SuccessorRate { .. }
        | AmendCalendar { .. }
        | RegisterIndex { .. }
        | LaunchIndex { .. }
        | MakePublic { .. }
        | MakePrivate { .. }
        | CancelDecision { .. }
        | CeaseIndex { .. } => return None,
    })
}

/// Whether approving `decision` answers the question that `draft` asks.
pub(super) fn settles(decision: &Decision, draft: &Decision, state: &State) -> bool {
    let Some((answered, asked)) = question(decision, state).zip(question(draft, state)) else { return false };
    // A `do_not_restate` answers drafts of any kind about the inputs that it names.
    let may_answer = decision.kind() == draft.kind() || matches!(decision, Decision::DoNotRestate { .. });
    match (answered, asked) {
        (Question::Inputs(subject, dates), Question::Inputs(other, asked)) => {
            may_answer && subject == other && dates.contains(asked.start())
        }
        (Question::Inputs(subject, dates), Question::Constituent { index, from, .. }) => {
            may_answer && subject == index && dates.contains(&from)
        }
        (Question::Ticks(instrument, times), Question::Ticks(other, asked)) => {
            instrument == other && times.contains(asked.start())
        }
        (answered, asked) => answered == asked,
    }
}
