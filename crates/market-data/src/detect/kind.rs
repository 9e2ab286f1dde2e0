//! The kinds of table that titles alone tell.

use super::Columns;
use crate::{
    Kind, Layout,
    error::quoted,
    table::Header,
    title::{Role, Title},
};

const INDEX: Role = Role::Universe("index");
const WITHHOLDING_TAX: Role = Role::Universe("withholding_tax");
/// Vendors' price files have such titles too, so they mean nothing without an index.
const CONSTITUENT_TITLES: [&str; 4] = ["member", "shares", "free_float", "weight"];

/// `None` for prices or rates, of which the rows tell whether they are daily.
pub(super) fn by_titles(columns: &Columns) -> Option<Kind> {
    // Beside a time, an action is what happened in an order book.
    let has_actions = columns.has(Role::Action) && (columns.has(Role::ExDate) || !columns.has(Role::Time));
    let lists_dividends = columns.has(Role::Dividend) || columns.has(Role::Payout);
    if is_universe(columns.header) {
        Some(Kind::Universe)
    } else if is_constituents(columns.header) {
        Some(Kind::Constituents)
    } else if has_actions || (columns.has(Role::ExDate) && !lists_dividends) {
        Some(Kind::Actions)
    } else if columns.has(Role::From) && !columns.has(Role::Date) && !columns.has(Role::Time) {
        Some(Kind::Halts)
    } else {
        None
    }
}

/// A few of its columns are enough, so that a universe with one missing is told so, and not read as prices.
pub fn is_universe(header: &Header) -> bool {
    let roles = || header.titles.iter().filter_map(|title| title.role);
    roles().filter(|role| matches!(role, Role::Universe(_))).count() >= 4
        && !roles().any(|role| matches!(role, Role::Price | Role::Rate))
}

pub fn is_constituents(header: &Header) -> bool {
    let titles = || header.titles.iter().filter(|title| !title.text.is_empty());
    let has = |roles: &[Role]| titles().any(|title| title.role.is_some_and(|role| roles.contains(&role)));
    let is_own = |title: &Title| constituent_title(title).is_some() || title.role == Some(WITHHOLDING_TAX);
    let is_bare = titles()
        .all(|title| matches!(title.role, Some(INDEX | Role::Date | Role::Instrument | Role::Symbol | Role::Currency)));
    let is_meant = if has(&[Role::Price, Role::Rate, Role::Value, Role::Action]) {
        // Beside a price, `shares` is the volume.
        titles().filter_map(constituent_title).any(|name| name != "shares")
    } else {
        is_bare || titles().any(is_own)
    };
    has(&[INDEX]) && has(&[Role::Instrument, Role::Symbol]) && is_meant
}

/// Units aside: `Shares (millions)` is the shares, and is refused for its unit.
fn constituent_title(title: &Title) -> Option<&'static str> {
    let name = Title::new(title.text.split(['(', '[']).next().unwrap_or_default());
    CONSTITUENT_TITLES.into_iter().find(|own| name.spells(own))
}

pub(super) fn take_constituents(columns: &mut Columns, stated: &Layout) -> Result<(), String> {
    for (index, title) in Vec::from_iter(columns.free()) {
        let Some(name) = constituent_title(title) else { continue };
        // Weights count only in proportion to each other.
        if name != "weight" && title.text.contains(['(', '[']) {
            let title = quoted(&title.text);
            return Err(format!(
                "the column {title} may be in a scaled unit: give plain values, under the title {name}"
            ));
        }
        columns.take(Role::Constituent(name), index);
    }
    // A free float or a leaver under another title would be passed over, and change the level without a word.
    let is_remark = |title: &Title| ["name", "company", "comment", "note"].iter().any(|name| title.spells(name));
    match columns.free().find(|(_, title)| stated.columns.is_empty() && !is_remark(title)) {
        Some((_, title)) => Err(format!(
            "constituents have no column {}: beside index, date and instrument they can have currency, {}, \
             withholding_tax, name and comment, each once. A layout can name the columns to read",
            quoted(&title.text),
            CONSTITUENT_TITLES.join(", ")
        )),
        None => Ok(()),
    }
}
