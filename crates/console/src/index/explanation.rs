//! The page that explains how one level was calculated, and lists its revisions.

use administration::queries::{Level, LevelAt};
use audit::explanation::{Arithmetic, Explanation, ParentLevel};
use engine::Position;
use gateway::{
    caller::{Anyone, Staff},
    extract::{Date, Instant, Path, Query},
    problem::Result,
};
use maud::{Markup, html};
use serde::Deserialize;

use super::{AsKnownAt, badges, constituents::members, explanation_address, identifiers};
use crate::web::{Page, Session, show};

#[derive(Deserialize)]
pub struct RevisionQuery {
    revision: Option<u32>,
}

pub async fn of_close(
    session: Session<Anyone>,
    Path((id, Date(date))): Path<(String, Date)>,
    Query(query): Query<RevisionQuery>,
    Query(known_at): Query<AsKnownAt>,
) -> Result<Page> {
    page(&session, &id, LevelAt::Close(date), query, known_at).await
}

pub async fn of_intraday_level(
    session: Session<Anyone>,
    Path((id, Instant(time))): Path<(String, Instant)>,
    Query(query): Query<RevisionQuery>,
    Query(known_at): Query<AsKnownAt>,
) -> Result<Page> {
    page(&session, &id, LevelAt::Intraday(time), query, known_at).await
}

async fn page(
    session: &Session<Anyone>,
    id: &str,
    which: LevelAt,
    query: RevisionQuery,
    known_at: AsKnownAt,
) -> Result<Page> {
    let index = session.index(id)?;
    let explanation = session.reader.explain(index, which, query.revision, known_at.time()).await?;
    let revisions = session.reader.revisions(index, which).await?;
    let shown = revisions.iter().find(|level| Some(level.revision) == explanation.revision);
    let evidence = Evidence { explanation: &explanation, is_for_staff: Staff::admits(session.role()) };
    let content = html! {
        (known_at.banner())
        @if let Some(time) = shown.and_then(|level| level.superseded_at) {
            p.banner.warning { "This revision was replaced or withdrawn at " (show::time(time)) " UTC." }
        }
        dl.figures {
            (show::fact("Level", explanation.level.to_string()))
            (show::fact("Time (UTC)", show::exact_time(explanation.time)))
            (show::fact("Revision", show::optional(explanation.revision)))
            (show::fact("Status", shown.map_or_else(|| show::badge(explanation.status), badges)))
        }
        (show::card("Calculation", calculation(&explanation.arithmetic)))
        @if !explanation.arithmetic.members.is_empty() {
            (show::card("Members", members(session.state().view(), &explanation.arithmetic.members)))
        }
        @if !explanation.parents.is_empty() { (show::card("Parent levels", parents(session, &explanation.parents))) }
        (show::card("Inputs", evidence.inputs()))
        div.columns {
            div {
                (show::card("Revisions", html! { (evidence.revisions(&revisions)) (receipt_link(shown)) }))
                (show::card("That day", evidence.circumstances()))
            }
            div { (show::card("Decisions", evidence.decisions())) (show::card("Versions", evidence.versions())) }
        }
    };
    let title = match which {
        LevelAt::Close(date) => format!("{}: close of {date}", index.name),
        LevelAt::Intraday(time) => format!("{}: level at {}", index.name, time.format("%F %T")),
    };
    Ok(Page::new(title, content).subtitle(identifiers(index)))
}

/// Renders a link to the receipt of the level that is shown, if that level was published.
fn receipt_link(shown: Option<&Level>) -> Markup {
    html! {
        @if let Some(level) = shown.filter(|level| level.status != "wiped_out") {
            p.more {
                a href={ (explanation_address(level)) "/receipt?revision=" (level.revision) } { "Download the receipt" }
                ". It proves offline that this revision is in the log: " code { "indexledger verify FILE" }
            }
        }
    }
}

/// Renders the parents' levels. Each links to its own explanation, if the reader is entitled to that parent.
fn parents(session: &Session<Anyone>, levels: &[ParentLevel]) -> Markup {
    let rows = html! {
        @for parent in levels {
            tr {
                td.tight { (show::sentence(parent.role)) }
                td { (parent.index) }
                td {
                    @if let Some(date) = parent.date { "Close of " (date) }
                    @if let Some(time) = parent.time { "Level at " (show::exact_time(time)) }
                }
                td.number {
                    @if session.index(&parent.index).is_ok() { a href={ (parent.path()) (parent.query()) } { (parent.level) } }
                    @else { (parent.level) }
                }
            }
        }
    };
    show::table(&["Used as", "Index", "Level (UTC)", ">Value"], rows, "")
}

fn calculation(arithmetic: &Arithmetic) -> Markup {
    let terms = html! {
        @for term in &arithmetic.terms {
            tr { td { code { (term.symbol) } } td.number { (term.value) } td { (show::sentence(&term.meaning)) } }
        }
    };
    let steps = html! {
        @for step in &arithmetic.steps {
            tr { td { (step.what) } td { code { (step.calculation) } } td.number { (step.result) } }
        }
    };
    html! {
        pre { "  " (arithmetic.formula) "\n= " (arithmetic.calculation) "\n= " (arithmetic.unrounded) }
        p.muted { "Rounded " (arithmetic.rounding) "." }
        div.columns {
            @if !arithmetic.terms.is_empty() { (show::table(&["Term", ">Value", "Meaning"], terms, "")) }
            @if !arithmetic.steps.is_empty() { (show::table(&["Step", "Calculation", ">Result"], steps, "")) }
        }
    }
}

struct Evidence<'a> {
    explanation: &'a Explanation,
    /// Whether to link to the audit trail and to decisions, which only staff may open.
    is_for_staff: bool,
}

impl Evidence<'_> {
    fn event(&self, position: Position) -> Markup {
        if self.is_for_staff {
            show::event(position)
        } else {
            html! { (position) }
        }
    }

    fn inputs(&self) -> Markup {
        let rows = html! {
            @for input in &self.explanation.inputs {
                tr {
                    td.tight { (show::sentence(&input.role)) }
                    td.text { (input.summary) }
                    td { (show::optional(input.source.as_ref())) }
                    td { (show::name(&input.submitter.name)) }
                    td { (show::time(input.recorded_at)) }
                    td.number { (self.event(input.position)) }
                }
            }
        };
        show::table(&["Used as", "Input", "Source", "Submitted by", "Recorded (UTC)", ">Event"], rows, "No inputs.")
    }

    fn revisions(&self, revisions: &[Level]) -> Markup {
        let rows = html! {
            @for level in revisions.iter().rev() {
                tr.current[Some(level.revision) == self.explanation.revision] {
                    td.number { (level.revision) }
                    td.number {
                        a href={ (explanation_address(level)) "?revision=" (level.revision) } { (level.level) }
                    }
                    td { (show::time(level.published_at)) }
                    td { (show::badge(if level.superseded_at.is_some() { "superseded" } else { "in_force" })) }
                }
            }
        };
        let headings = [">Revision", ">Level", "Published (UTC)", "Status"];
        show::table(&headings, rows, "This level is derived from a tick on request. It was not published.")
    }

    fn circumstances(&self) -> Markup {
        let Explanation { events, fallbacks, disregarded, withdrawn, .. } = self.explanation;
        let rows = html! {
            @for event in events { tr { td { (show::badge("event")) } td { (event) } } }
            @for event in withdrawn {
                tr {
                    td { (show::badge("withdrawn")) }
                    td {
                        s { (show::exact_time(event.time)) ": " (event.what) }
                        " This was published, and withdrawn at " (show::time(event.withdrawn_at)) "."
                    }
                }
            }
            @for fallback in fallbacks { tr { td { (show::badge("fallback")) } td { (show::sentence(fallback)) } } }
            @for input in disregarded {
                tr {
                    td { (show::badge("disregarded")) }
                    td {
                        (input.what) ": " (input.reason) " (" (self.event(input.first_position))
                        @if input.last_position != input.first_position { " to " (self.event(input.last_position)) } ")"
                    }
                }
            }
        };
        show::table(&["Kind", "Detail"], rows, "No event, no fallback, and no input disregarded.")
    }

    fn decisions(&self) -> Markup {
        html! {
            @for decision in &self.explanation.decisions {
                article {
                    h3 {
                        @if self.is_for_staff { a href={ "/decisions/" (decision.id) } { (decision.summary) } }
                        @else { (decision.summary) }
                    }
                    blockquote.text dir="auto" { (decision.reason) }
                    p.muted {
                        "Proposed by " (show::name(&decision.proposed_by.name))
                        @if let Some((by, at)) = decision.approved_by.as_ref().zip(decision.approved_at) {
                            ", approved by " (show::name(&by.name)) " at " (show::time(at))
                        }
                    }
                }
            }
            @if self.explanation.decisions.is_empty() { (show::empty("No decision bears on this level.")) }
        }
    }

    fn versions(&self) -> Markup {
        let versions = &self.explanation.versions;
        html! {
            dl.facts {
                (show::fact("Definition", html! {
                    "Event " (self.event(versions.definition))
                    @if let Some(from) = versions.definition_from { ", as changed from " (from) }
                }))
                (show::fact("Calendar", html! {
                    (versions.calendar) ", event " (self.event(versions.calendar_position))
                }))
                (show::fact("Engine", versions.engine))
                @if let Some(position) = self.explanation.position {
                    (show::fact("This level", html! { "Event " (self.event(position)) }))
                }
            }
        }
    }
}
