//! Tests of the silver and palladium indices, and of the rules that all factor indices share.

use engine::{Ties, definition::Chaining};
use rust_decimal::dec;

use crate::scenario::Scenario;

/// Returns a tenfold long silver index, restruck at 8% and fixed at 13:00. A day's fee is f = 1.25% / 360.
fn silver(data: &str) -> Scenario {
    Scenario::new("ICFAGL10X", "2024-03-04").given(data)
}

/// Returns the silver index with no fee, which keeps the expected values simple.
fn without_fee(data: &str) -> Scenario {
    silver(data).with(|definition| definition.factor.as_mut().unwrap().carry.fee = dec!(0))
}

/// Returns a twofold long palladium index. At a SOFR of 2.35%, the carry is (1 - 2) * 2.35% - 1.25% = -3.6%, or -0.0001
/// a day.
fn palladium(data: &str) -> Scenario {
    Scenario::new("ICFXPDL2", "2024-03-04").given(data)
}

#[test]
fn closes_chain_on_the_rounded_close_and_pay_the_fee_by_calendar_day() {
    silver("03-04 fix 20; 03-05 fix 20.2; 03-06..03-08 fix 19.796; 03-11 fix 19.796").gives(
        "03-04 close 100.00
         03-05 close 110.00   # 100 * (1 + 10 * 1% - f) = 109.9965
         03-06 close 87.996   # 110 * (1 - 10 * 2% - f) = 87.99618; on 109.9965 it would be 87.993
         03-07 close 87.993
         03-08 close 87.990
         03-11 close 87.981   # 87.990 * (1 - 3 f)",
    );
}

#[test]
fn chaining_can_be_unrounded() {
    silver("03-04 fix 20; 03-05 fix 20.2; 03-06 fix 19.796")
        .with(|definition| definition.factor.as_mut().unwrap().chaining = Chaining::Unrounded)
        .gives("03-06 close 87.993");
}

#[test]
fn the_unrounded_value_picks_the_decimals_and_ties_go_away_from_zero() {
    // From 100 at a price of 100, the level is 100 + 10 * (price - 100).
    for (price, ties, close) in [
        ("100.0005", Ties::AwayFromZero, "100.01"),
        ("100.0005", Ties::ToEven, "100.00"),
        ("99.99996", Ties::AwayFromZero, "100.000"),
        ("99.00005", Ties::AwayFromZero, "90.001"),
        ("90.999996", Ties::AwayFromZero, "10.0000"),
        ("90.95", Ties::AwayFromZero, "9.5000"),
    ] {
        without_fee(&format!("03-04 fix 100; 03-05 fix {price}"))
            .with(|definition| {
                definition.rounding.ties = ties;
                definition.factor.as_mut().unwrap().restrike = None;
            })
            .gives(&format!("03-05 close {close}"));
    }
}

#[test]
fn the_fixing_comes_ahead_of_a_tick_at_its_instant() {
    silver("03-04 12:59 tick 19; 03-04 fix 20; 03-04 13:00 tick 19.8; 03-05 08:00 tick 19.8; 03-05 fix 20").gives(
        "03-04 close 100.00
         03-04 13:00 level 90.000   # on the new base, with D = 0
         03-05 08:00 level 89.997   # 100 * (0.9 - f)
         03-05 close 99.997",
    );
}

#[test]
fn a_tick_at_the_threshold_restrikes_and_carry_is_charged_once() {
    silver("03-04 fix 100; 03-05 09:00 tick 92.01; 03-05 10:00 tick 92; 03-05 fix 92.92").gives(
        "03-05 09:00 level 20.097   # 100 * (1 - 10 * 7.99% - f)
         03-05 10:00 base 19.997    # 100 * (1 - 10 * 8% - f)
         03-05 restrike
         03-05 close 21.997         # 19.997 * (1 + 10 * 1%)",
    );
}

#[test]
fn a_short_index_restrikes_on_a_rise() {
    Scenario::new("ICFAGS10X", "2024-03-04")
        .given("03-04 fix 100; 03-04 14:00 tick 90; 03-04 15:00 tick 108")
        .gives("03-04 close 100.00; 03-04 14:00 level 200.00; 03-04 15:00 base 20.000; 03-04 restrike");
}

#[test]
fn a_fixing_beyond_the_threshold_is_used_with_a_warning() {
    without_fee("03-04 fix 100; 03-05 fix 91").gives("03-05 warning path_not_seen; 03-05 close 10.000");
}

#[test]
fn the_last_price_stands_in_for_a_missing_fixing() {
    without_fee("03-04 fix 100; 03-05 12:00 tick 101; 03-05 14:00 tick 102.01; 03-06 end").gives(
        "03-05 12:00 level 110.00; 03-05 warning missing_fixing; 03-05 close 110.00 fallback
         03-05 14:00 level 121.00
         03-06 warning missing_fixing; 03-06 close 121.00 fallback",
    );
}

#[test]
fn a_start_with_no_fixing_takes_the_last_price() {
    for (earlier, close) in [
        ("03-04 09:00 tick 100", "110.00"),
        ("02-26 09:00 tick 100", "110.00"),
        ("01-15 fix 100", "110.00"),
        ("03-01 fix 50; 03-01 15:00 tick 100", "110.00"),
        ("03-01 fix 100; 03-01 12:00 tick 50", "110.00"),
        // A Saturday's prices do not count, nor does a tick from before the warm-up.
        ("03-01 fix 100; 03-02 fix 50; 03-02 12:00 tick 50", "110.00"),
        ("02-22 fix 101; 02-23 12:00 tick 100", "100.00"),
    ] {
        without_fee(&format!("{earlier}; 03-05 fix 101")).gives(&format!("03-05 close {close}"));
    }
}

#[test]
fn an_index_needs_a_price_a_calculation_day_and_a_calendar() {
    silver("03-04 14:00 tick 20; 03-05 fix 20").gives("no price for XAGUSD on or before 2024-03-04");
    Scenario::new("ICFAGL10X", "2024-03-29")
        .given("03-29 fix 20")
        .gives("the start date 2024-03-29 is not a calculation day of calendar XETR");
    Scenario::new("ICFAGL10X", "1999-12-30")
        .given("12-30 fix 20")
        .gives("1999-12-30 is outside calendar XETR, which covers 2000-01-01 to 2036-12-31");
}

#[test]
fn inputs_outside_hours_days_and_trading_are_not_used() {
    without_fee(
        "03-04..03-09 fix 100; 03-09 10:00 tick 1
         03-05 07:59:59 tick 1; 03-05 08:00 tick 101; 03-05 20:00 tick 1
         03-06 12:00 halt 14:00; 03-06 12:00 tick 1; 03-06 14:00 tick 102; 03-11 end",
    )
    .gives(
        "03-05 08:00 level 110.00; 03-05 close 100.00; 03-05 unused 1 OutsideHours
         03-06 close 100.00; 03-06 unused 1 OutsideHours; 03-06 unused 1 Halted; 03-06 14:00 level 120.00
         03-09 unused 2 NoCalculationDay",
    );
}

#[test]
fn a_wipe_out_is_floored_for_28_days() {
    without_fee("03-04 fix 100; 03-05 09:00 tick 90; 03-05 10:00 tick 100; 04-05 end").gives(
        "03-05 floored; 03-05 close 0.0001; 03-05 unused 1 WipedOut
         04-02 close 0.0001; 04-02 discontinued",
    );
    // 100 * (1 - 10 * 9.999996%) = 0.00004 is above zero, but rounds to it.
    without_fee("03-04 fix 100; 03-05 fix 90.000004")
        .gives("03-05 warning path_not_seen; 03-05 floored; 03-05 close 0.0001");
    palladium("03-04 fix 100; 03-04 rate 2.35; 03-05 09:00 tick 50").gives("03-05 floored; 03-05 close 0.00000001");
}

#[test]
fn splits_are_reviewed_on_the_first_friday_and_applied_after_the_third() {
    without_fee("03-04 fix 100; 03-05..04-05 fix 200.0015; 04-08..04-22 fix 180.00135").gives(
        "04-05 close 1100.02; 04-05 split_scheduled   # 100 * (1 + 10 * 100.0015%)
         04-08 warning path_not_seen; 04-08 floored; 04-08 close 0.0001   # which drops the split",
    );
    without_fee("03-04 fix 100; 03-05..04-18 fix 200.0015; 04-19..04-22 fix 190.001425").gives(
        "04-05 close 1100.02; 04-05 split_scheduled
         04-19 close 550.01; 04-19 split   # whatever the level is by then
         04-22 close 55.001",
    );
    // Levels of exactly 1000 and exactly 10 cause no split.
    without_fee("03-04 fix 100; 03-05..04-22 fix 190").gives("04-22 close 1000.00");
    without_fee("03-04 fix 100; 03-05..04-22 fix 91").gives("04-22 close 10.000");
}

#[test]
fn a_friday_holiday_moves_a_split_to_the_next_calculation_day() {
    // 2025-04-18 is Good Friday, and Easter Monday follows.
    Scenario::new("ICFAGL10X", "2025-04-03")
        .with(|definition| definition.factor.as_mut().unwrap().carry.fee = dec!(0))
        .given("04-03 fix 100; 04-04..04-23 fix 90.95")
        .gives(
            "04-04 warning path_not_seen; 04-04 close 9.5000; 04-04 split_scheduled
             04-22 close 9.5000; 04-22 reverse_split; 04-23 close 95.000",
        );
}

#[test]
fn a_suspension_cancels_closes_but_not_a_split() {
    // The index is suspended twice, and one resumption still ends the suspension.
    without_fee(
        "03-04 fix 100; 03-05..04-18 fix 200; 04-19 fix 100; 04-22 fix 202
         04-19 09:00 suspend; 04-19 09:30 suspend; 04-19 10:00 tick 1; 04-22 08:00 resume",
    )
    .gives(
        "04-05 close 1100.00; 04-05 split_scheduled
         04-19 close_cancelled; 04-19 unused 1 Suspended; 04-19 unused 1 CloseCancelled; 04-19 split
         04-22 close 121.00   # 1100 / 10 * (1 + 10 * 1%)",
    );
}

#[test]
fn an_overridden_close_is_the_next_base_and_can_avert_a_wipe_out() {
    without_fee("03-04 fix 100; 03-05 fix 80; 03-05 override 5; 03-06 fix 80.8")
        .gives("03-05 warning path_not_seen; 03-05 close 5.0000 overridden; 03-06 close 5.5000");
}

#[test]
fn an_index_ceases_after_its_last_date() {
    without_fee("03-04..03-08 fix 100")
        .with(|definition| definition.last_date = "2024-03-05".parse().ok())
        .gives("03-05 close 100.00; 03-05 ceased");
}

#[test]
fn palladium_closes_on_its_last_tick_unless_a_fixing_is_recorded() {
    palladium(
        "03-04 rate 2.35; 03-04 21:00 tick 1000
         03-05 21:59:59 tick 1010; 03-05 22:00 tick 1
         03-06 21:00 tick 1010; 03-06 fix 1020.1; 03-07 end",
    )
    .gives(
        "03-05 21:59 level 101.99000000; 03-05 close 101.99000000   # 100 * (1 + 2 * 1% - 0.0001)
         03-06 21:00 level 101.97980100
         03-06 close 104.01960100; 03-06 unused 1 OutsideHours      # 101.99 * 1.0199
         03-07 warning missing_fixing; 03-07 close 104.00919904 fallback",
    );
}

#[test]
fn the_rate_is_the_latest_dated_on_or_before_the_base() {
    for (rates, close) in [
        ("03-04 rate 2.35; 03-05 rate 99", "99.99000000"),
        ("02-28 rate 2.35", "99.99000000"),
        // (1 - 2) * -4.85% - 1.25% = 3.6%
        ("03-04 rate -4.85", "100.01000000"),
    ] {
        palladium(&format!("03-04..03-05 fix 1000; {rates}")).gives(&format!("03-05 close {close}"));
    }
    palladium("03-04..03-05 fix 1000; 03-05 rate 1").gives("no SOFR rate dated 2024-03-04 or earlier");
}

#[test]
fn ten_days_without_a_rate_warn_once_and_a_successor_takes_over() {
    // The carry is zero at -1.25%.
    palladium("03-04..03-20 fix 1000; 03-04 rate -1.25; 03-19 rate ESTR 2.25")
        .versions(r#"[{ from = "2024-03-20", rate = "ESTR", rate_spread = "0.1" }]"#)
        .gives(
            "03-15 close 100.00000000
             03-18 close 100.00000000; 03-18 warning stale_rate
             03-19 close 100.00000000
             03-20 close 99.99000000",
        );
}
