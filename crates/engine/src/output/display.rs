//! The display text of index events, warnings and reasons.

use std::fmt;

use super::{IndexEvent, Reason, Warning};
use crate::Exact;

impl fmt::Display for IndexEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let short = |value: &Exact| value.round(6, crate::Ties::default()).unwrap_or_default().normalize();
        match self {
            Self::Triggered { price } => write!(f, "Restrike triggered at a price of {}", short(&price.value.into())),
            Self::Restrike { level, price } => {
                write!(f, "Restruck to {level} at a price of {}", short(&price.value.into()))
            }
            Self::SplitScheduled { factor, effective } => {
                write!(f, "The level will be multiplied by {factor} after the close of {effective}")
            }
            Self::Split { factor } => write!(f, "Split: the level is multiplied by {factor}"),
            Self::ReverseSplit { factor } => write!(f, "Reverse split: the level is multiplied by {factor}"),
            Self::ParentSplit { index, factor } => {
                write!(f, "{index} is multiplied by {factor}, which does not move this index")
            }
            Self::WeightsReset { weights } => {
                let weights =
                    Vec::from_iter(weights.iter().map(|(component, weight)| format!("{component} {weight}%")));
                write!(f, "Rebalanced to {}", weights.join(", "))
            }
            Self::Roll { from, to, reference } => write!(f, "Rolled from {from} to {to} at {reference}"),
            Self::CorporateAction { action, before, after, .. } => {
                let kind = action.terms.kind().as_str();
                write!(f, "{} {kind}: price adjusted from {} to {}", action.instrument, short(before), short(after))
            }
            Self::Replacement { from, to, r_factor } => {
                write!(f, "{to} replaces {from}, with an R-factor of {r_factor}")
            }
            Self::MemberAdded { instrument, replaces: None, holding } => {
                write!(f, "{instrument} joins, with a holding of {holding}")
            }
            Self::MemberAdded { instrument, replaces: Some(member), holding } => {
                write!(f, "{instrument} takes the place of {member}, with a holding of {holding}")
            }
            Self::MemberRemoved { instrument } => write!(f, "{instrument} leaves"),
            Self::HoldingChanged { instrument, before, after } => {
                write!(f, "The holding of {instrument} changes from {before} to {after}")
            }
            Self::DivisorChanged { before, after } => write!(f, "The divisor changes from {before} to {after}"),
            Self::Selection { effective, selection, .. } => {
                write!(f, "{} members selected for the rebalance of {effective}", selection.members.len())
            }
            Self::Rebalance { holdings, .. } => write!(f, "Rebalanced to {} members", holdings.len()),
            Self::CloseCancelled => f.write_str("No close today"),
            Self::CloseDelayed => f.write_str("The close is delayed"),
            Self::Floored { level } => write!(f, "Wiped out, and fixed at {level}"),
            Self::Terminated => f.write_str("Wiped out: today's close of zero is the last"),
            Self::Discontinued => f.write_str("Discontinued after its wipe-out"),
            Self::EndedWithParent { index } => write!(f, "Ended, because {index} has fallen to zero"),
            Self::Ceased => f.write_str("Ceased by decision of the committee"),
            Self::Failed { cause } => write!(f, "Calculation stopped: {cause}"),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingFixing { instrument } => write!(f, "no fixing for {instrument}: an earlier price stands in"),
            Self::PathNotSeen { instrument } => {
                write!(f, "the fixing of {instrument} is beyond the threshold, and the intraday path was not seen")
            }
            Self::NoVolume { instrument } => {
                write!(f, "no volume in the VWAP window of {instrument}: the last price stands in")
            }
            Self::StaleRate { instrument, since } => {
                write!(f, "no {instrument} rate in the ten calculation days since {since}: a successor rate is needed")
            }
            Self::MissingRate { instrument, since } => {
                write!(f, "a {instrument} rate is missing: that of {since} stands in")
            }
            Self::OldExchangeRate { instrument, since } => {
                write!(f, "the latest {instrument} rate is of {since}, and is used as it is")
            }
            Self::UnitError { instrument, time, price, last } => {
                let time = crate::timestamp(*time);
                write!(f, "the {instrument} tick of {time} is withheld: {price} after {last} looks like another unit")
            }
            Self::MembersUnchanged { joins } => {
                write!(f, "{joins} has not joined: it is a member already, or the share that it replaces is none")
            }
            Self::LargeDividend { instrument } => {
                write!(f, "a dividend takes an unusually large part of the price of {instrument}, and is applied")
            }
            Self::NotJoined { instrument, cause } => write!(f, "{instrument} has not joined yet: {cause}"),
            Self::CapNotMet { cap, members } => {
                write!(f, "{members} members cannot meet a cap of {cap}%: they get equal weights")
            }
            Self::LateTrigger { instrument, through } => {
                let through = crate::timestamp(*through);
                write!(
                    f,
                    "a late {instrument} tick has triggered a restrike, and the levels through {through} are on the old base"
                )
            }
            Self::ParentWipedOut { index } => {
                write!(f, "its parent {index} has been wiped out: decide whether this index should go on with it")
            }
            Self::ParentEnded { index } => write!(
                f,
                "its parent {index} has ended, and that last close stands in: replace or drop it, or cease the index"
            ),
            Self::NoUniverse => f.write_str("no universe is recorded for the selection: the members stay"),
            Self::EmptySelection => f.write_str("no candidate in the universe is eligible: the members stay"),
            Self::NoCutOffDay => {
                f.write_str("no day since the selection has a fixing for every member: the last prices stand in")
            }
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoCalculationDay => f.write_str("on a day when the market is closed"),
            Self::OutsideHours => f.write_str("outside the calculation hours"),
            Self::Halted => f.write_str("during a trading halt"),
            Self::Suspended => f.write_str("while the index was suspended"),
            Self::CloseCancelled => f.write_str("on a day whose close was cancelled"),
            Self::OtherFeedInUse => f.write_str("sent by a feed that was not in use"),
            Self::WipedOut => f.write_str("after the wipe-out"),
            Self::Late => f.write_str("received after a later moment had been determined"),
            Self::UnitError => f.write_str("withheld, since they look like another unit"),
            Self::Disregarded { decision } => write!(f, "disregarded by the decision at position {decision}"),
        }
    }
}
