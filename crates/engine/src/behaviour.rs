//! What each version of the engine does differently from the one before. A run is always replayed under its own.

/// A version of the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Behaviour(u32);

/// A rule that some version lacks. Each comment says what the versions before it do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// The committee's factor comes last among the actions of a day.
    RFactorBeforeRights,
    /// Of two halts with one start, the longer counts.
    LaterRowEndsHalt,
    /// A factor index converts a dividend at the latest fixing, and ignores exchange rate ticks.
    DividendAtLatestRate,
    /// An exchange rate of any age is used without a word.
    OldExchangeRateIsFlagged,
    /// A price that stands in at a start, or for a newcomer, is taken as it was quoted.
    StandInTakesActions,
    /// A removed share is selected and then left out, so that its place stays empty.
    RemovedShareYieldsItsPlace,
    /// A top-up passes over a share that is linked to any member, even a smaller one.
    TopUpUnseatsSmallerShare,
    /// Company names are the same only if they are written the same.
    CompanyNamesInAnyCase,
    /// A tick is late once a later one has come, however soon after it.
    GraceForEveryTick,
    /// A tick is used however far it is from the price before.
    UnitErrorIsWithheld,
    /// A dividend of any size is applied without a word.
    LargeDividendIsFlagged,
    /// An index stops following an instrument when the fact that brought it in is corrected.
    InputsOnlyGrow,
    /// The state does not keep the last close, and no close is held for review.
    ClosesAreReviewed,
    /// A tick that triggers a restrike after later levels have been published gives no warning.
    LateTriggerIsFlagged,
}

impl Rule {
    fn since(self) -> Behaviour {
        match self {
            Self::RFactorBeforeRights
            | Self::LaterRowEndsHalt
            | Self::DividendAtLatestRate
            | Self::OldExchangeRateIsFlagged
            | Self::StandInTakesActions
            | Self::RemovedShareYieldsItsPlace
            | Self::TopUpUnseatsSmallerShare
            | Self::CompanyNamesInAnyCase
            | Self::GraceForEveryTick
            | Self::UnitErrorIsWithheld
            | Self::LargeDividendIsFlagged
            | Self::InputsOnlyGrow => Behaviour(2),
            Self::ClosesAreReviewed | Self::LateTriggerIsFlagged => Behaviour(3),
        }
    }
}

impl Behaviour {
    pub const FIRST: Self = Self(1);
    pub const CURRENT: Self = Self(crate::VERSION);

    /// The behaviour of a version, if this release has it.
    pub fn of(version: u32) -> Result<Self, crate::Fault> {
        let is_known = (Self::FIRST..=Self::CURRENT).contains(&Self(version));
        is_known.then_some(Self(version)).ok_or(crate::Fault::UnknownEngine { version })
    }

    pub fn version(self) -> u32 {
        self.0
    }

    pub(crate) fn has(self, rule: Rule) -> bool {
        self >= rule.since()
    }
}
