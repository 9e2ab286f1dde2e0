//! Events and decisions in a line of plain words. Packs and approvals hold these, so the wording of a released kind stays.

use engine::{Action, ActionColumns, ActionTerms, Constituent, Outcome, Series, Time, timestamp};
use rust_decimal::Decimal;

use crate::{
    Decision, Determined, Event, HaltAmended, InputSpans, Number, RunCause, Step, StrictStep, TicksAccepted, Withheld,
};

fn pairs<'a>(values: impl IntoIterator<Item = (&'a str, Option<String>)>) -> String {
    values.into_iter().filter_map(|(name, value)| Some(format!("{name} {}", value?))).collect::<Vec<_>>().join(", ")
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn list(items: &[impl ToString]) -> Option<String> {
    Some(Vec::from_iter(items.iter().map(ToString::to_string)).join(" ")).filter(|list| !list.is_empty())
}

fn action(Action { instrument, ex_date, terms }: Action) -> String {
    format!("{instrument} {} on {ex_date} {}", terms.kind().as_str(), action_terms(terms)).trim_end().to_owned()
}

/// The figures of a corporate action.
pub fn action_terms(terms: ActionTerms) -> String {
    let ActionColumns { amount, ratio, price, currency } = terms.columns();
    pairs([("amount", text(amount)), ("in", text(currency)), ("ratio", text(ratio)), ("price", text(price))])
}

fn constituent(row: Constituent) -> String {
    let details = particulars(row.member, [row.shares, row.free_float, row.weight, row.withholding_tax]);
    format!("{} in {} from {}{details}", row.instrument, row.index, row.date)
}

fn particulars(member: Option<bool>, [shares, free_float, weight, tax]: [Option<Decimal>; 4]) -> String {
    let details = pairs([
        ("member", text(member.map(|is_member| if is_member { "yes" } else { "no" }))),
        ("shares", text(shares)),
        ("free float", text(free_float)),
        ("weight", text(weight)),
        ("withholding tax", tax.map(|tax| format!("{tax}%"))),
    ]);
    if details.is_empty() { details } else { format!(": {details}") }
}

fn delay(minutes: u16) -> String {
    match minutes {
        0 => "with no delay".to_owned(),
        1 => "with a delay of 1 minute".to_owned(),
        _ => format!("with a delay of {minutes} minutes"),
    }
}

fn spans(spans @ InputSpans { subject, from, to, .. }: &InputSpans) -> String {
    let count = spans.count();
    format!("{count} of the {subject} inputs dated {from} to {to}")
}

impl Event {
    pub fn summary(&self) -> String {
        let summary = match self {
            Self::Tick(tick, _) => format!("{} at {}: {}", tick.instrument, timestamp(tick.time), tick.price),
            Self::Determined(determined) => determined.summary(),
            Self::Instrument(stated) => format!("Instrument {}: {}", stated.value.id, stated.value.name),
            Self::Calendar(stated) => {
                format!("Calendar {}, {} to {}", stated.value.id, stated.value.from, stated.value.to)
            }
            Self::Definition(stated) => format!("Definition of {}", stated.value.id),
            Self::Fixing(stated) => {
                format!("{} fixing of {}: {}", stated.value.instrument, stated.value.date, stated.value.price)
            }
            Self::Rate(stated) => {
                format!("{} of {}: {}%", stated.value.instrument, stated.value.date, stated.value.rate)
            }
            Self::Action(stated) => action(stated.value),
            Self::Halt(stated) => {
                let end = stated
                    .value
                    .end()
                    .map_or(", with no end yet".to_owned(), |end| format!(" until {}", timestamp(end)));
                format!("{} halted from {}{end}", stated.value.instrument, timestamp(stated.value.from))
            }
            Self::HaltAmended(stated) => {
                let HaltAmended { instrument, from, until } = stated.value;
                let fate =
                    if until == from { "is cancelled".to_owned() } else { format!("ends at {}", timestamp(until)) };
                format!("The {instrument} halt from {} {fate}", timestamp(from))
            }
            Self::TicksAccepted(stated) => {
                let TicksAccepted { instrument, from, to } = stated.value;
                format!("{instrument} ticks from {} to {} accepted", timestamp(from), timestamp(to))
            }
            Self::FeedsRanked(stated) => {
                let engine::FeedRanking { instrument, from, feeds, .. } = &stated.value;
                let order = list(feeds).unwrap_or_else(|| "all alike".to_owned());
                format!("The feeds of {instrument} rank from {}: {order}", timestamp(*from))
            }
            Self::Insolvency(stated) => format!("{} is insolvent from {}", stated.value.instrument, stated.value.from),
            Self::FactsCancelled(stated) => {
                let positions = list(&stated.value.positions).unwrap_or_default();
                format!("What was decided about {} at {positions} no longer counts", stated.value.subject)
            }
            Self::EngineUpgraded(upgraded) => {
                format!("Live indices go on under engine {} from the next UTC day", upgraded.engine)
            }
            Self::Universe(stated) => format!(
                "{} universe of {}: {} candidates",
                stated.value.index,
                stated.value.date,
                stated.value.candidates.len()
            ),
            Self::Constituent(stated) => constituent(stated.value),
            Self::ActionsCancelled(stated) => format!(
                "Any earlier {} {} on {} no longer counts",
                stated.value.instrument,
                stated.value.action.as_str(),
                stated.value.ex_date
            ),
            Self::TicksDisregarded(stated) => format!(
                "{} ticks from {} to {} disregarded",
                stated.value.instrument,
                timestamp(stated.value.from),
                timestamp(stated.value.to)
            ),
            Self::InputsExcluded(stated) => format!("{} set aside", spans(&stated.value)),
            Self::InputsLate(late) => format!("{} arrived late", spans(late)),
            Self::CloseOverridden(stated) => {
                format!("{} close of {} set to {}", stated.value.index, stated.value.date, stated.value.level)
            }
            Self::CloseReleased(stated) => format!("{} close of {} released", stated.value.index, stated.value.date),
            Self::Suspension(stated) => format!(
                "{} {} from {}",
                stated.value.index,
                if stated.value.suspended { "suspended" } else { "resumed" },
                timestamp(stated.value.from)
            ),
            Self::Publicity(stated) => match stated.value.delay_minutes {
                Some(minutes) => format!("{} is public, {}", stated.value.index, delay(minutes)),
                None => format!("{} is public no more", stated.value.index),
            },
            Self::RunStarted(run) => match run.cause {
                RunCause::Backfill => format!("{} back-filled from {}", run.plan.index, run.plan.from),
                RunCause::Launch => format!("{} launched", run.plan.index),
                RunCause::Restatement => format!("{} recalculated from {}", run.plan.index, run.plan.from),
            },
            Self::RunPublished(run) => {
                format!("{}: the run of position {} is in force, with {} levels", run.index, run.run, run.places)
            }
            Self::DayRevised(revised) => {
                format!(
                    "{} recalculated on {}: {} cadence levels change",
                    revised.index,
                    revised.day,
                    revised.levels.len()
                )
            }
            Self::Notice(notice) => format!("{}: {}", notice.index, notice.event),
            Self::RestrikeReversed(reversed) => {
                format!(
                    "{}: a restatement has reversed \"{}\" of {}",
                    reversed.index,
                    reversed.event,
                    timestamp(reversed.time)
                )
            }
            Self::JobStarted(job) => format!("Job {} started: {}", job.id, job.kind),
            Self::JobFinished(finished) => format!("The job of position {} is in force", finished.job),
            Self::JobAbandoned(dropped) => {
                format!("The job of position {} was abandoned: {}", dropped.job, dropped.cause)
            }
            Self::Drafted(draft) => format!("Drafted: {}", draft.decision.summary()),
            Self::Proposed(proposed) => {
                format!("Proposed: {}. Reason: {}", proposed.decision.summary(), proposed.reason)
            }
            Self::Previewed(previewed) => format!(
                "Previewed {}: {} closes would change",
                previewed.id,
                previewed.impact.indices.iter().map(|index| index.closes.len()).sum::<usize>()
            ),
            Self::Approved(approved) => format!("Approved: {}", approved.summary),
            Self::Dropped(dropped) => format!("Decision {} {}: {}", dropped.id, dropped.status, dropped.reason),
            Self::AlertRaised(alert) => alert.message.clone(),
            Self::AlertAcknowledged(acknowledged) => {
                format!("Alert {} acknowledged: {}", acknowledged.alert, acknowledged.note)
            }
            Self::PersonAdded(added) => format!("Person {} added as {}", added.person, added.role),
            Self::PersonNamed(named) => format!("Person {} given a name", named.person),
            Self::PersonDeactivated(gone) => format!("Person {} deactivated", gone.person),
            Self::IdentityBound(bound) => format!("Person {} bound to an identity at the provider", bound.person),
            Self::PersonConfirmed(confirmed) => format!("Person {} confirmed", confirmed.person),
            Self::StrictMode(changed) => match changed.step {
                StrictStep::Enter => "Strict mode entered".to_owned(),
                StrictStep::AskToLeave => "Asked to leave strict mode".to_owned(),
                StrictStep::Leave => "Strict mode left".to_owned(),
            },
            Self::InvitationIssued(invitation) => format!("An invitation issued for {}", invitation.person),
            Self::InvitationAccepted(accepted) => format!("The invitation for {} accepted", accepted.person),
            Self::OrganisationAdded(added) => format!("The organisation {} added", added.name),
            Self::Membership(changed) => match changed.organisation {
                Some(organisation) => format!("{} belongs to {organisation}", changed.person),
                None => format!("{} belongs to no organisation", changed.person),
            },
            Self::Receiver(changed) => match list(&changed.events) {
                Some(events) => format!("Asked for word by {}: {events}", changed.channel),
                None => format!("Ended word by {}", changed.channel),
            },
            Self::Delivered(delivered) => {
                let positions = Vec::from_iter(delivered.messages.iter().map(|told| told.position));
                let positions = list(&positions).unwrap_or_default();
                format!("{} told by {} of the events at {positions}", delivered.person, delivered.channel)
            }
            Self::TokenIssued(token) => {
                format!("Token {} issued to {}, until {}", token.id, token.person, token.expires_at.date_naive())
            }
            Self::TokenLimited(limit) => format!("Token {} limited to {}", limit.id, limit.describe()),
            Self::TokenRevoked(token) => format!("Token {} revoked", token.id),
            Self::Entitlement(grant) => format!(
                "{} entitled to {}",
                grant.person,
                pairs([
                    ("index", text(grant.index)),
                    ("family", grant.family.clone()),
                    ("from", text(grant.from)),
                    ("to", text(grant.to)),
                    ("with", grant.with_inputs.then(|| "its inputs".to_owned())),
                ])
            ),
            Self::EntitlementRevoked(grant) => format!("Entitlement {} revoked", grant.id),
            Self::RegisterEntry(entry) => format!("Register of {}: {}", entry.register, entry.title),
            Self::RegisterStep(update) => match &update.step {
                Step::Assigned { investigator } => format!("Complaint {} assigned to {investigator}", update.id),
                Step::Closed { .. } => format!("Complaint {} closed", update.id),
                Step::Expired => format!("The documents of entry {} expired", update.id),
            },
            Self::DataSubmitted(data) => {
                let crate::Receipt { recorded, repeated, layout, .. } = &data.receipt;
                let layout = layout.as_ref().map(|used| format!(", read by the layout {}", used.name));
                format!("{}: {recorded} rows recorded, {repeated} repeated{}", data.source, layout.unwrap_or_default())
            }
            Self::LayoutSet(layout) => format!("The layout {} set", layout.name),
            Self::DataRefused(data) => {
                let extent = if data.is_partial { " in part" } else { "" };
                let place = data.line.map(|line| format!(" at line {line}")).unwrap_or_default();
                let further = list(&data.further).map(|lines| format!(". Further bad lines: {lines}"));
                format!("{} refused{extent}{place}: {}{}", data.source, data.cause, further.unwrap_or_default())
            }
            Self::KeyAdded(key) => format!("Signing key {}", key.public_key),
            Self::Checkpoint(signed) => format!("Checkpoint signed with {}", signed.public_key),
            Self::Stamped(stamped) => format!("The log through position {} time-stamped", stamped.tree.head().size),
            Self::PackExported(pack) => format!(
                "Audit pack of {}, {} to {}",
                Vec::from_iter(pack.scope.indices.iter().map(|index| index.as_str())).join(" "),
                pack.scope.from,
                pack.scope.to
            ),
        };
        match self.provenance().and_then(|provenance| provenance.withheld) {
            Some(Withheld::ConflictsWith(position)) => {
                format!("{summary} (not used: it conflicts with position {position})")
            }
            Some(Withheld::NeedsDecision) => format!("{summary} (not used: it needs a committee decision)"),
            Some(Withheld::Early) => format!("{summary} (not used: its day had not begun)"),
            Some(Withheld::Implausible) => format!("{summary} (not used: it is implausible)"),
            None => summary,
        }
    }
}

impl Determined {
    fn summary(&self) -> String {
        let Self { index, date, .. } = self;
        match &self.outcome {
            Outcome::Level(level) => match level.series {
                Series::Close => format!("{index} close of {date}: {}", level.value),
                Series::Strategy => format!("{index} strategy level of {date}: {}", level.value),
                Series::Intraday | Series::Restrike => format!("{index} at {}: {}", timestamp(self.time), level.value),
            },
            Outcome::Event(event) => format!("{index} on {date}: {event}"),
            Outcome::Warning(warning) => format!("{index} on {date}: {warning}"),
            Outcome::Unused(unused) => {
                format!("{index} did not use {} of the {} prices: {}", unused.count, unused.instrument, unused.reason)
            }
            Outcome::CloseHeld(held) => format!("{index} close of {date} {held}"),
            Outcome::DayEnded(_) => format!("{index} state at the end of {}", self.time.date_naive()),
        }
    }
}

impl Decision {
    pub fn summary(&self) -> String {
        let number = |value: &Option<Number>| value.map(|value| value.0.to_string());
        let percent = |value: &Option<Number>| value.map(|value| format!("{}%", value.0));
        let target = |index: &Option<String>, family: &Option<String>| {
            index.clone().or_else(|| family.clone()).unwrap_or_default()
        };
        let since = |from: &Option<Time>| from.map(|from| format!(" from {}", timestamp(from))).unwrap_or_default();
        let names = |names: &Option<Vec<String>>| names.as_ref().map(|names| format!("[{}]", names.join(", ")));
        match self {
            Self::CorrectFixing { instrument, date, price } => {
                format!("Set the {instrument} fixing of {date} to {}", price.0)
            }
            Self::CorrectRate { instrument, date, rate } => format!("Set {instrument} of {date} to {}%", rate.0),
            Self::CorrectAction { instrument, ex_date, action, amount, ratio, price, currency } => {
                let details = pairs([
                    ("amount", number(amount)),
                    ("in", text(*currency)),
                    ("ratio", number(ratio)),
                    ("price", number(price)),
                ]);
                format!("Set the {instrument} {} of {ex_date}: {details}", action.as_str())
            }
            Self::CancelAction { instrument, ex_date, action } => {
                format!("Cancel the {instrument} {} of {ex_date}", action.as_str())
            }
            Self::DisregardTicks { instrument, from, to } => {
                format!("Disregard {instrument} ticks from {} to {}", timestamp(*from), timestamp(*to))
            }
            Self::AcceptTicks { instrument, from, to } => {
                format!("Accept {instrument} ticks from {} to {}", timestamp(*from), timestamp(*to))
            }
            Self::EndHalt { instrument, from, until } => {
                let end = until.map(|until| format!(" at {}", timestamp(until))).unwrap_or_default();
                format!("End the {instrument} halt{}{end}", since(from))
            }
            // Licensees are sent this summary, so it does not name the administrator's vendors.
            Self::RankFeeds { instrument, from, .. } => format!("Rank the feeds of {instrument}{}", since(from)),
            Self::CancelHalt { instrument, from } => format!("Cancel the {instrument} halt{}", since(from)),
            Self::AddMember { index, from, instrument, .. } => format!("Add {instrument} to {index} on {from}"),
            Self::ReplaceMember { index, from, member, instrument, .. } => {
                format!("Replace {member} by {instrument} in {index} on {from}")
            }
            Self::FollowMember { index, from, member, instrument, r_factor, .. } => {
                let r_factor = number(r_factor).map(|factor| format!(", with an R-factor of {factor}"));
                format!("Follow {member} to {instrument} in {index} on {from}{}", r_factor.unwrap_or_default())
            }
            Self::ChangeSelection {
                index,
                segment,
                keywords,
                sectors,
                countries,
                excluded_countries,
                least_market_cap,
                least_daily_turnover,
            } => {
                let changes = pairs([
                    ("countries", names(countries)),
                    ("excluded countries", names(excluded_countries)),
                    ("least market capitalisation", number(least_market_cap)),
                    ("least daily turnover", number(least_daily_turnover)),
                    ("in", segment.clone()),
                    ("sectors", names(sectors)),
                    ("keywords", names(keywords)),
                ]);
                format!("Change {index} from its next selection: {changes}")
            }
            Self::SetVenue { index, mic, time_zone, closes, calendar, from } => {
                let calendar = calendar.as_ref().map(|id| format!(", on calendar {id}")).unwrap_or_default();
                let since = from.map_or(format!("the next selection of {index}"), |from| format!("{from} in {index}"));
                format!("From {since}, {mic} closes at {closes} {time_zone}{calendar}")
            }
            Self::SetConstituent {
                index,
                from,
                instrument,
                is_member,
                shares,
                free_float,
                weight,
                withholding_tax,
            } => {
                let numbers = [shares, free_float, weight, withholding_tax].map(|number| number.map(|number| number.0));
                format!("Set {instrument} in {index} from {from}{}", particulars(*is_member, numbers))
            }
            Self::ScheduleRebalance { index, family, reference, effective } => {
                format!(
                    "Rebalance {} after the close of {effective}, at the prices of {reference}",
                    target(index, family)
                )
            }
            Self::AdoptCatalogue { family, from } => {
                let reach = from.map_or("for its whole history".to_owned(), |from| format!("from {from}"));
                format!("Adopt the changes to the built-in {family} {reach}")
            }
            Self::OverrideLevel { index, date, level } => {
                format!("Override the {index} close of {date} with {}", level.0)
            }
            Self::ReleaseClose { index, family, date } => {
                format!("Release the {} close of {date}", target(index, family))
            }
            Self::AcceptLateInputs { instrument, from } => {
                format!("Restate from {from} with the late {instrument} inputs")
            }
            Self::DoNotRestate { instrument, from, to } => {
                format!("Do not restate for the {instrument} inputs dated {from} to {to}")
            }
            Self::RFactor { instrument, ex_date, ratio } => {
                format!("Adjust {instrument} by an R-factor of {} on {ex_date}", ratio.0)
            }
            Self::ReplaceUnderlying { index, from, instrument, r_factor, .. } => {
                format!(
                    "Replace the underlying of {index} by {instrument} from {from}, with an R-factor of {}",
                    r_factor.0
                )
            }
            Self::DeclareInsolvency { instrument, from } => format!("Declare {instrument} insolvent from {from}"),
            Self::RemoveMember { instrument, ex_date, price } => {
                format!(
                    "Remove {instrument} on {ex_date} at {}",
                    number(price).unwrap_or_else(|| "its last price".to_owned())
                )
            }
            Self::Suspend { index, family, from } => format!("Suspend {}{}", target(index, family), since(from)),
            Self::Resume { index, family, from } => format!("Resume {}{}", target(index, family), since(from)),
            Self::ChangeParameters {
                index,
                family,
                from,
                fee,
                spread,
                threshold,
                roll_fee,
                withholding_tax,
                member,
                cap,
                fixing_wait_minutes,
                grace_seconds,
                heartbeat_seconds,
                unchanged_minutes,
                clock_seconds,
                halt_minutes,
                outlier_percent,
                unit_error_factor,
                dividend_percent,
                hold_percent,
                hold_member_percent,
                hold_always,
            } => {
                let changes = pairs([
                    ("fee", percent(fee)),
                    ("spread", percent(spread)),
                    ("threshold", percent(threshold)),
                    ("roll fee", percent(roll_fee)),
                    ("withholding tax", percent(withholding_tax)),
                    ("for", member.clone()),
                    ("cap", percent(cap)),
                    ("minutes to wait for a fixing", text(*fixing_wait_minutes)),
                    ("seconds of grace", text(*grace_seconds)),
                    ("seconds of heartbeat", text(*heartbeat_seconds)),
                    ("minutes for an unchanged price", text(*unchanged_minutes)),
                    ("seconds for a feed's clock", text(*clock_seconds)),
                    ("minutes for a halt", text(*halt_minutes)),
                    ("outliers beyond", percent(outlier_percent)),
                    ("unit errors from a factor of", number(unit_error_factor)),
                    ("dividends up to", percent(dividend_percent)),
                    ("hold a close that moves beyond", percent(hold_percent)),
                    ("hold a close if a member moves beyond", percent(hold_member_percent)),
                    ("hold every close", text(hold_always.map(|always| if always { "yes" } else { "no" }))),
                ]);
                format!("Change {} from {from}: {changes}", target(index, family))
            }
            Self::SuccessorRate { rate, successor, spread, from } => {
                format!("Replace {rate} by {successor} plus {}% from {from}", spread.0)
            }
            Self::AmendCalendar { calendar, close, open, close_early, closes, extend_to, provisional_from, .. } => {
                let changes = pairs([
                    ("close", list(close)),
                    ("open", list(open)),
                    (
                        if closes.is_some() { "close early" } else { "no early close" },
                        close_early.as_deref().and_then(list),
                    ),
                    ("at", closes.clone()),
                    ("extend to", text(*extend_to)),
                    ("provisional from", text(*provisional_from)),
                ]);
                format!("Amend calendar {calendar}: {changes}")
            }
            Self::CancelDecision { decision } => format!("Cancel decision {decision}"),
            Self::RegisterIndex { .. } => "Register a definition file".to_owned(),
            Self::LaunchIndex { index, family, start_date } => {
                format!(
                    "Launch {}{}",
                    target(index, family),
                    start_date.map(|date| format!(", starting on {date}")).unwrap_or_default()
                )
            }
            Self::MakePublic { index, family, delay_minutes } => {
                format!("Make {} public, {}", target(index, family), delay(*delay_minutes))
            }
            Self::MakePrivate { index, family } => format!("Make {} private", target(index, family)),
            Self::CeaseIndex { index, family, last_date } => {
                format!("Cease {} after {last_date}", target(index, family))
            }
        }
    }
}
