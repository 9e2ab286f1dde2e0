//! Selects a basket's members from a universe, and says of each candidate why it is in or out.

use std::{cmp::Reverse, collections::BTreeMap, fmt};

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use crate::{
    Candidate, Exact, InstrumentId, Universe,
    definition::{Listing, Segment, SelectionRules},
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    pub members: Vec<Listing>,
    /// Every candidate, largest first.
    pub verdicts: Vec<Verdict>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    pub instrument: InstrumentId,
    pub company: String,
    pub segment: Option<String>,
    #[serde(flatten)]
    pub standing: Standing,
}

/// Why a candidate is in, or the first rule that keeps it out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "standing", rename_all = "snake_case")]
pub enum Standing {
    Selected,
    ToppedUp,
    NotAShare,
    LessLiquidClass { than: InstrumentId },
    ExcludedCountry,
    ListedElsewhere,
    DomiciledElsewhere,
    TooSmall,
    TooIlliquid,
    NoSegment,
    NoKeyword,
    CrossHolding { with: InstrumentId },
    SectorCapReached,
    SegmentFull,
    TopUpLimitReached,
}

impl Standing {
    pub fn is_member(&self) -> bool {
        matches!(self, Self::Selected | Self::ToppedUp)
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Selected => "among the largest eligible shares of its segment",
            Self::ToppedUp => "fills a place that another segment left open",
            Self::NotAShare => "its security type is not eligible",
            Self::LessLiquidClass { than } => return write!(f, "the company's share class {than} is more liquid"),
            Self::ExcludedCountry => "domiciled or incorporated in an excluded country",
            Self::ListedElsewhere => "its primary listing is outside the eligible countries",
            Self::DomiciledElsewhere => "its domicile is outside the eligible countries",
            Self::TooSmall => "its market capitalisation is below the floor",
            Self::TooIlliquid => "its daily turnover is below the floor",
            Self::NoSegment => "its sector belongs to no segment",
            Self::NoKeyword => "its description matches none of the segment's keywords",
            Self::CrossHolding { with } => return write!(f, "linked by a cross-holding to the member {with}"),
            Self::SectorCapReached => "its sector's places in the segment are taken by larger shares",
            Self::SegmentFull => "the segment's places are taken by larger shares",
            Self::TopUpLimitReached => "the segment has reached its largest allowed share of the members",
        })
    }
}

struct Entry<'a> {
    candidate: &'a Candidate,
    segment: Option<&'a Segment>,
    /// The screen that it failed, if any.
    screened_out: Option<Standing>,
    standing: Standing,
}

/// The members so far. Each candidate is compared with these alone, as a universe can have 100,000 rows.
type Seated<'a> = Vec<(&'a Candidate, &'a Segment)>;

pub fn select(rules: &SelectionRules, universe: &Universe) -> Selection {
    let most_liquid = most_liquid_classes(rules, universe);
    let screened = universe.candidates.iter().map(|candidate| {
        screen(rules, candidate, most_liquid.get(candidate.company.as_str()).unwrap_or(&candidate).instrument)
    });
    let mut entries: Vec<Entry<'_>> = screened.collect();
    entries.sort_by_key(|Entry { candidate, .. }| {
        (Reverse((candidate.market_cap, candidate.daily_turnover)), candidate.instrument)
    });

    let capped = fill_segments(rules, &mut entries, &[]);
    let short: Vec<&Segment> =
        rules.segments.iter().filter(|segment| members_of(&capped, segment).count() < segment.target).collect();
    let seated = fill_segments(rules, &mut entries, &short);
    top_up(rules, &mut entries, seated);

    let members = entries.iter().filter(|entry| entry.standing.is_member()).map(|Entry { candidate, .. }| Listing {
        instrument: candidate.instrument,
        currency: candidate.currency,
        withholding_tax: candidate.withholding_tax,
    });
    let verdicts = entries.iter().map(|entry| Verdict {
        instrument: entry.candidate.instrument,
        company: entry.candidate.company.clone(),
        segment: entry.segment.map(|segment| segment.name.clone()),
        standing: entry.standing.clone(),
    });
    Selection { members: members.collect(), verdicts: verdicts.collect() }
}

/// Each company's most liquid class, among those of an eligible security type.
fn most_liquid_classes<'a>(rules: &SelectionRules, universe: &'a Universe) -> BTreeMap<&'a str, &'a Candidate> {
    let mut classes = BTreeMap::new();
    for class in universe.candidates.iter().filter(|class| rules.security_types.contains(&class.security_type)) {
        let best = classes.entry(class.company.as_str()).or_insert(class);
        *best = std::cmp::min_by_key(*best, class, |class| (Reverse(class.daily_turnover), class.instrument));
    }
    classes
}

fn screen<'a>(rules: &'a SelectionRules, candidate: &'a Candidate, most_liquid: InstrumentId) -> Entry<'a> {
    let mut of_sector = rules.segments.iter().filter(|segment| segment.sectors.contains(&candidate.sector));
    let matching = of_sector.clone().find(|segment| matches_keywords(&candidate.description, &segment.keywords));
    let segment = matching.or_else(|| of_sector.next());
    let screens = [
        (rules.security_types.contains(&candidate.security_type), Standing::NotAShare),
        (most_liquid == candidate.instrument, Standing::LessLiquidClass { than: most_liquid }),
        (
            ![&candidate.domicile, &candidate.incorporation].iter().any(|c| rules.excluded_countries.contains(c)),
            Standing::ExcludedCountry,
        ),
        (rules.countries.contains(&candidate.listing_country), Standing::ListedElsewhere),
        (rules.countries.contains(&candidate.domicile), Standing::DomiciledElsewhere),
        (candidate.market_cap >= rules.least_market_cap, Standing::TooSmall),
        (candidate.daily_turnover >= rules.least_daily_turnover, Standing::TooIlliquid),
        (segment.is_some(), Standing::NoSegment),
        (matching.is_some(), Standing::NoKeyword),
    ];
    let screened_out = screens.into_iter().find(|(passed, _)| !passed).map(|(_, standing)| standing);
    Entry { candidate, segment, screened_out, standing: Standing::SegmentFull }
}

/// A phrase matches from the start of a word, in any letter case: `recycl` finds "Recycling" but not "bicycle".
fn matches_keywords(description: &str, keywords: &[String]) -> bool {
    let words = |text: &str| -> String {
        text.split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .flat_map(|word| [" ", word])
            .collect::<String>()
            .to_lowercase()
    };
    let description = words(description);
    keywords.is_empty()
        || keywords.iter().any(|keyword| keyword.split('&').all(|phrase| description.contains(&words(phrase))))
}

/// Seats all segments in one pass, largest first, so that of two linked companies it is always the smaller that yields.
fn fill_segments<'a>(rules: &SelectionRules, entries: &mut [Entry<'a>], relaxed: &[&Segment]) -> Seated<'a> {
    let mut seated = Seated::new();
    for Entry { candidate, segment, screened_out, standing } in entries {
        let (None, Some(segment)) = (&screened_out, *segment) else {
            *standing = screened_out.clone().unwrap_or(Standing::NoSegment);
            continue;
        };
        let cap = segment.cap.as_ref().filter(|cap| cap.sector == candidate.sector);
        let places = cap.map_or(usize::MAX, |cap| if relaxed.contains(&segment) { cap.relaxed } else { cap.most });
        *standing = if let Some(with) = linked_member(rules, &seated, candidate) {
            Standing::CrossHolding { with }
        } else if members_of(&seated, segment).count() >= segment.target {
            Standing::SegmentFull
        } else if members_of(&seated, segment).filter(|member| member.sector == candidate.sector).count() >= places {
            Standing::SectorCapReached
        } else {
            seated.push((candidate, segment));
            Standing::Selected
        };
    }
    seated
}

fn top_up<'a>(rules: &SelectionRules, entries: &mut [Entry<'a>], mut seated: Seated<'a>) {
    for entry in entries.iter_mut().filter(|entry| entry.standing == Standing::SegmentFull) {
        if seated.len() >= rules.most_members {
            return;
        }
        let Some((segment, limit)) = entry.segment.and_then(|segment| Some((segment, segment.top_up_limit?))) else {
            continue;
        };
        // With it the segment has n + 1 of total + 1, and n + 1 <= ceil(x) exactly when n < x.
        let (own, total) = (Decimal::from(members_of(&seated, segment).count()), Decimal::from(seated.len() + 1));
        entry.standing = match linked_member(rules, &seated, entry.candidate) {
            Some(with) => Standing::CrossHolding { with },
            None if Exact::from(own) < Exact::percent(limit) * total => {
                seated.push((entry.candidate, segment));
                Standing::ToppedUp
            }
            None => Standing::TopUpLimitReached,
        };
    }
}

fn members_of<'a>(seated: &Seated<'a>, segment: &Segment) -> impl Iterator<Item = &'a Candidate> {
    seated.iter().filter(move |(_, own)| std::ptr::eq(*own, segment)).map(|&(member, _)| member)
}

fn linked_member(rules: &SelectionRules, seated: &Seated<'_>, candidate: &Candidate) -> Option<InstrumentId> {
    let holds = |owner: &Candidate, owned: &Candidate| {
        owner.stakes.iter().any(|stake| stake.company == owned.company && stake.percent > rules.most_cross_holding)
    };
    let mut members = seated.iter().map(|&(member, _)| member);
    members.find(|member| holds(member, candidate) || holds(candidate, member)).map(|member| member.instrument)
}
