//! What each kind of decision must record. The files have the same names as those that carry the decisions out, in
//! `administration`, but are written independently of them.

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
pub(super) mod register_index;
mod release_close;
mod replace_underlying;
mod schedule_rebalance;
mod set_constituent;
mod set_venue;
mod successor_rate;
mod suspension;
mod tick_span;

use engine::{ActionColumns, ActionKind};
use record::{Decision, Number};
use rust_decimal::Decimal;

pub(super) use self::cancel_decision::cancellation;
use super::expected::{Expected, Target};

/// Returns what a decision must record, as described by the module for its kind.
pub(super) fn expected(decision: &Decision) -> Expected<'_> {
    use Decision::*;
    let value = |number: &Option<Number>| number.map(|number| number.0);
    match decision {
        CorrectFixing { instrument, date, price } => correct_value::correct_fixing(instrument, *date, price.0),
        CorrectRate { instrument, date, rate } => correct_value::correct_rate(instrument, *date, rate.0),
        CorrectAction { instrument, ex_date, action, amount, ratio, price, currency } => {
            let [amount, ratio, price] = [amount, ratio, price].map(value);
            let columns = ActionColumns { amount, ratio, price, currency: *currency };
            corporate_action::set_action(instrument, *ex_date, *action, Some(columns))
        }
        CancelAction { instrument, ex_date, action } => {
            corporate_action::set_action(instrument, *ex_date, *action, None)
        }
        RFactor { instrument, ex_date, ratio } => {
            let columns = ActionColumns { ratio: Some(ratio.0), ..Default::default() };
            corporate_action::set_action(instrument, *ex_date, ActionKind::RFactor, Some(columns))
        }
        RemoveMember { instrument, ex_date, price } => {
            let columns = ActionColumns { price: value(price), ..Default::default() };
            corporate_action::set_action(instrument, *ex_date, ActionKind::Removal, Some(columns))
        }
        DisregardTicks { instrument, from, to } => tick_span::disregard_ticks(instrument, *from, *to),
        AcceptTicks { instrument, from, to } => tick_span::accept_ticks(instrument, *from, *to),
        RankFeeds { instrument, feeds, from, stuck_seconds } => {
            rank_feeds::expected(instrument, feeds, *from, *stuck_seconds)
        }
        EndHalt { instrument, from, until } => halt::end_halt(instrument, *from, *until),
        CancelHalt { instrument, from } => halt::cancel_halt(instrument, *from),
        OverrideLevel { index, date, level } => override_level::expected(index, *date, level.0),
        ReleaseClose { index, family, date } => release_close::expected(Target::new(index, family), *date),
        AcceptLateInputs { instrument, from: _ } => accept_late_inputs::expected(instrument),
        DoNotRestate { instrument, from, to } => do_not_restate::expected(instrument, *from, *to),
        ReplaceUnderlying { index, instrument, calendar, .. } => {
            replace_underlying::expected(decision, index, instrument, calendar.as_deref())
        }
        DeclareInsolvency { instrument, from } => declare_insolvency::expected(instrument, *from),
        AddMember { index, from, instrument, withholding_tax } => {
            basket_member::add_member(index, *from, None, instrument, value(withholding_tax))
        }
        ReplaceMember { index, from, member, instrument, withholding_tax } => {
            basket_member::add_member(index, *from, Some(member), instrument, value(withholding_tax))
        }
        FollowMember { index, from, member, instrument, r_factor, withholding_tax } => {
            let r_factor = value(r_factor).unwrap_or(Decimal::ONE);
            basket_member::follow_member(index, *from, member, instrument, r_factor, value(withholding_tax))
        }
        ChangeSelection { index, .. } => change_selection::expected(decision, index),
        SetVenue { index, from, .. } => set_venue::expected(decision, index, *from),
        SetConstituent { index, from, instrument, is_member, shares, free_float, weight, withholding_tax } => {
            let figures = [shares, free_float, weight, withholding_tax].map(value);
            set_constituent::expected(index, *from, instrument, *is_member, figures)
        }
        ScheduleRebalance { index, family, reference, effective } => {
            schedule_rebalance::expected(Target::new(index, family), *reference, *effective)
        }
        Suspend { index, family, from } => suspension::suspend(Target::new(index, family), *from),
        Resume { index, family, from } => suspension::resume(Target::new(index, family), *from),
        ChangeParameters { index, family, member, .. } => {
            change_parameters::expected(decision, Target::new(index, family), member.as_deref())
        }
        SuccessorRate { rate, successor, spread, from } => successor_rate::expected(rate, successor, spread.0, *from),
        AmendCalendar { calendar, .. } => amend_calendar::expected(decision, calendar),
        RegisterIndex { definition } => register_index::expected(definition),
        AdoptCatalogue { family, from: _ } => adopt_catalogue::expected(family),
        LaunchIndex { index, family, start_date } => launch_index::expected(Target::new(index, family), *start_date),
        MakePublic { index, family, delay_minutes } => {
            publicity::expected(Target::new(index, family), Some(*delay_minutes))
        }
        MakePrivate { index, family } => publicity::expected(Target::new(index, family), None),
        CancelDecision { decision } => cancel_decision::expected(*decision),
        CeaseIndex { index, family, last_date } => cease_index::expected(Target::new(index, family), *last_date),
    }
}
