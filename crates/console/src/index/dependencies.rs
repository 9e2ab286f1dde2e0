//! The page of the indices that an index is built on, and of those that are built on it.

use std::collections::BTreeSet;

use engine::{Definition, IndexId};
use gateway::{caller::Anyone, extract::Path, problem::Result};
use maud::{Markup, html};

use super::{explanation_address, frame, status};
use crate::web::{Page, Session, show};

/// The most indices in one table. The API lists all of them.
const MAX_ROWS: usize = 200;

/// Whether the page has anything to show to this reader.
pub fn has_any(session: &Session<Anyone>, index: &Definition) -> bool {
    let graph = session.state().graph();
    !graph.parents(index.id).is_empty() || graph.children(index.id).iter().any(|&child| is_visible(session, child))
}

pub async fn page(session: Session<Anyone>, Path(id): Path<String>) -> Result<Page> {
    let index = session.index(&id)?;
    let descendants = session.state().graph().descendants(index.id).into_iter();
    let descendants = Vec::from_iter(descendants.filter(|&descendant| is_visible(&session, descendant)));
    let above = table(&session, &known_ancestors(&session, index), "This index is built on no other.").await?;
    let below = table(&session, &descendants, "No index is built on this one.").await?;
    let content = html! { (show::card("It depends on", above)) (show::card("These depend on it", below)) };
    frame(&session, index, "/dependencies", content).await
}

fn is_visible(session: &Session<Anyone>, index: IndexId) -> bool {
    session.index(index.as_str()).is_ok()
}

/// Returns the ancestors that the reader may know of, nearest first. A definition names its parents, so these are the
/// parents of the index and of each ancestor to which the reader is entitled.
fn known_ancestors(session: &Session<Anyone>, index: &Definition) -> Vec<IndexId> {
    let view = session.state().view();
    let mut known = BTreeSet::from_iter(view.parents_named_in(index));
    let mut ancestors = view.ancestors_of([index.id]);
    ancestors.reverse();
    ancestors.retain(|ancestor| {
        let is_known = known.contains(ancestor);
        if let Some(definition) = session.index(ancestor.as_str()).ok().filter(|_| is_known) {
            known.extend(view.parents_named_in(definition));
        }
        is_known
    });
    ancestors
}

async fn table(session: &Session<Anyone>, indices: &[IndexId], empty: &str) -> Result<Markup> {
    let shown = &indices[..indices.len().min(MAX_ROWS)];
    let visible = Vec::from_iter(shown.iter().copied().filter(|&index| is_visible(session, index)));
    let statuses = session.reader.statuses(&visible).await?;
    let rows = html! {
        @for id in shown {
            @if let Some((index, own)) = session.index(id.as_str()).ok().zip(statuses.get(id)) {
                tr {
                    td { a.id href={ "/indices/" (id) } { (id) } }
                    td.text { (show::name(&index.name)) }
                    td { (show::words(index.rules().name())) }
                    td { (Vec::from_iter(index.underlyings().iter().map(IndexId::as_str)).join(", ")) }
                    td.number { @if let Some(latest) = &own.latest { a href=(explanation_address(latest)) { (latest.level) } } }
                    td { (status::badges(own)) }
                }
            } @else {
                tr { td { span.id { (id) } } td.muted colspan="5" { "You are not entitled to this index." } }
            }
        }
    };
    Ok(html! {
        (show::table(&["Index", "Name", "Method", "Built on", ">Latest level", "Status"], rows, empty))
        @if indices.len() > MAX_ROWS { p.muted { "There are " (indices.len() - MAX_ROWS) " more." } }
    })
}
