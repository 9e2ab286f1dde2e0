//! Selects a basket's members from a universe, and says of each candidate why it is in or out.

use std::{cmp::Reverse, fmt};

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

pub fn select(rules: &SelectionRules, universe: &Universe) -> Selection {
    let mut entries: Vec<Entry<'_>> =
        universe.candidates.iter().map(|candidate| screen(rules, universe, candidate)).collect();
    entries.sort_by_key(|Entry { candidate, .. }| {
        (Reverse((candidate.market_cap, candidate.daily_turnover)), candidate.instrument)
    });

    fill_segments(rules, &mut entries, &[]);
    let short: Vec<&Segment> =
        rules.segments.iter().filter(|segment| members_of(&entries, segment).count() < segment.target).collect();
    fill_segments(rules, &mut entries, &short);
    top_up(rules, &mut entries);

    let members = members(&entries).map(|Entry { candidate, .. }| Listing {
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

fn screen<'a>(rules: &'a SelectionRules, universe: &Universe, candidate: &'a Candidate) -> Entry<'a> {
    let is_share = |candidate: &Candidate| rules.security_types.contains(&candidate.security_type);
    let classes = universe.candidates.iter().filter(|class| class.company == candidate.company && is_share(class));
    let most_liquid =
        classes.min_by_key(|class| (Reverse(class.daily_turnover), class.instrument)).unwrap_or(candidate).instrument;
    let mut of_sector = rules.segments.iter().filter(|segment| segment.sectors.contains(&candidate.sector));
    let matching = of_sector.clone().find(|segment| matches_keywords(&candidate.description, &segment.keywords));
    let segment = matching.or_else(|| of_sector.next());
    let screens = [
        (is_share(candidate), Standing::NotAShare),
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
fn fill_segments(rules: &SelectionRules, entries: &mut [Entry<'_>], relaxed: &[&Segment]) {
    for rank in 0..entries.len() {
        let (larger, entry) = (&entries[..rank], &entries[rank]);
        entries[rank].standing = match (&entry.screened_out, entry.segment) {
            (Some(standing), _) => standing.clone(),
            (None, None) => Standing::NoSegment,
            (None, Some(segment)) => {
                let cap = segment.cap.as_ref().filter(|cap| cap.sector == entry.candidate.sector);
                let places =
                    cap.map_or(usize::MAX, |cap| if relaxed.contains(&segment) { cap.relaxed } else { cap.most });
                if let Some(with) = linked_member(rules, larger, entry.candidate) {
                    Standing::CrossHolding { with }
                } else if members_of(larger, segment).count() >= segment.target {
                    Standing::SegmentFull
                } else if members_of(larger, segment)
                    .filter(|member| member.candidate.sector == entry.candidate.sector)
                    .count()
                    >= places
                {
                    Standing::SectorCapReached
                } else {
                    Standing::Selected
                }
            }
        };
    }
}

fn top_up(rules: &SelectionRules, entries: &mut [Entry<'_>]) {
    for rank in 0..entries.len() {
        let (entry, total) = (&entries[rank], members(entries).count());
        let Some((segment, limit)) = entry.segment.and_then(|segment| Some((segment, segment.top_up_limit?))) else {
            continue;
        };
        if entry.standing != Standing::SegmentFull || total >= rules.most_members {
            continue;
        }
        // With it the segment has n + 1 of total + 1, and n + 1 <= ceil(x) exactly when n < x.
        let fits =
            Exact::from(members_of(entries, segment).count() as i64) < Exact::percent(limit) * Decimal::from(total + 1);
        entries[rank].standing = match linked_member(rules, entries, entry.candidate) {
            Some(with) => Standing::CrossHolding { with },
            None if fits => Standing::ToppedUp,
            None => Standing::TopUpLimitReached,
        };
    }
}

fn members<'a, 'b>(entries: &'b [Entry<'a>]) -> impl Iterator<Item = &'b Entry<'a>> {
    entries.iter().filter(|entry| entry.standing.is_member())
}

fn members_of<'a, 'b>(entries: &'b [Entry<'a>], segment: &'b Segment) -> impl Iterator<Item = &'b Entry<'a>> {
    members(entries).filter(move |entry| entry.segment.is_some_and(|own| std::ptr::eq(own, segment)))
}

fn linked_member(rules: &SelectionRules, entries: &[Entry<'_>], candidate: &Candidate) -> Option<InstrumentId> {
    let holds = |owner: &Candidate, owned: &Candidate| {
        owner.stakes.iter().any(|stake| stake.company == owned.company && stake.percent > rules.most_cross_holding)
    };
    let mut seated = members(entries).map(|entry| entry.candidate);
    seated.find(|member| holds(member, candidate) || holds(candidate, member)).map(|member| member.instrument)
}
