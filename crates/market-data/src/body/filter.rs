//! Leaves out the rows that the layout does not want, and refuses a tick that its file marks as no trade.

use crate::{
    error::{Fault, quoted},
    layout::{Place, Word},
    plan::{Plan, Shape},
    table::{Header, Record},
    words::key,
};

/// In any column.
const REVERSALS: [&str; 14] = [
    "correction",
    "corrected",
    "tradecorrection",
    "cancel",
    "cancelled",
    "canceled",
    "cancellation",
    "tradecancel",
    "bust",
    "busted",
    "deleted",
    "storno",
    "korrektur",
    "indicative",
];
/// In a column that says what a row is.
const OTHER_EVENTS: [&str; 12] = [
    "quote",
    "bid",
    "ask",
    "bestbid",
    "bestask",
    "settlement",
    "settlementprice",
    "openinterest",
    "high",
    "low",
    "add",
    "modify",
];
const EVENT_TITLES: [&str; 9] =
    ["type", "typ", "event", "eventtype", "action", "ticktype", "recordtype", "msgtype", "updatetype"];
/// Add, cancel, modify and clear, in an order book's column of actions.
const BOOK_ACTIONS: [&str; 4] = ["A", "C", "M", "R"];

pub struct Filter<'a> {
    header: &'a Header,
    only: Vec<(usize, &'a [Word])>,
    /// Of ticks: the columns that are neither read nor under `only`, each with its title in plain letters.
    markers: Vec<(usize, String)>,
}

impl<'a> Filter<'a> {
    pub fn new(header: &'a Header, plan: &'a Plan) -> Result<Self, Fault> {
        let mut only = Vec::new();
        for (title, words) in &plan.layout.only {
            let index =
                header.find(&Place::Title(title.clone())).map_err(|cause| header.fault(format!("only: {cause}")))?;
            only.push((index, &words.0[..]));
        }
        let is_marker = |index: usize| {
            matches!(plan.shape, Shape::Ticks(_)) && !plan.reads(index) && only.iter().all(|(own, _)| *own != index)
        };
        let markers = (0..header.titles.len()).filter(|&index| is_marker(index));
        let markers = markers.map(|index| (index, key([header.titles[index].text.as_str()]))).collect();
        Ok(Self { header, only, markers })
    }

    pub fn wants(&self, record: &Record) -> bool {
        self.only.iter().all(|(index, words)| is_among(words, record.cell(*index).text))
    }

    pub fn looks_at(&self, column: usize) -> bool {
        self.only.iter().any(|(index, _)| *index == column) || self.markers.iter().any(|(index, _)| *index == column)
    }

    /// Whether a cell gives no cause to leave its row out, or to refuse it.
    pub fn passes(&self, column: usize, cell: &str) -> bool {
        self.only.iter().all(|(index, words)| *index != column || is_among(words, cell))
            && self.markers.iter().all(|(index, title)| *index != column || !denies_trade(title, cell))
    }

    pub fn check_is_trade(&self, record: &Record) -> Result<(), Fault> {
        let Some((index, _)) = self.markers.iter().find(|(index, title)| denies_trade(title, record.cell(*index).text))
        else {
            return Ok(());
        };
        let title = quoted(&self.header.titles[*index].text);
        let mark = quoted(record.cell(*index).text);
        Err(format!("{title} is {mark}, so the row is no trade: say which rows are, under [only] in a layout").into())
    }
}

fn is_among(words: &[Word], cell: &str) -> bool {
    words.iter().any(|word| word.0.eq_ignore_ascii_case(cell))
}

fn denies_trade(title: &str, cell: &str) -> bool {
    if !cell.starts_with(char::is_alphabetic) {
        return false;
    }
    let word = key([cell]);
    REVERSALS.contains(&word.as_str())
        || (EVENT_TITLES.contains(&title) && OTHER_EVENTS.contains(&word.as_str()))
        || (title == "action" && BOOK_ACTIONS.contains(&cell))
}
