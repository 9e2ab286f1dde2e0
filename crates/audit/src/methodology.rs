//! Selects the pages of the methodology manual that describe an index.

use engine::{Definition, View};

use crate::pack::MANUAL;

/// The page with the rules that apply to every index.
const GENERAL: &str = "README";
/// The page with the rules for an index that is built on another.
const DERIVED: &str = "derived";

/// Returns the name and the Markdown of each page that applies to an index, the most specific first.
pub fn chapters(definition: &Definition, view: View<'_>) -> Vec<(&'static str, &'static str)> {
    let text = |chapter: &str| MANUAL.iter().find(|(path, _)| *path == format!("methodology/{chapter}.md"));
    let mut chapters = definition.rules().chapters(view);
    if !chapters.contains(&DERIVED) && !view.parents_named_in(definition).is_empty() {
        chapters.push(DERIVED);
    }
    let chapters = chapters.into_iter().chain([GENERAL]);
    chapters.filter_map(|chapter| Some((chapter, text(chapter)?.1))).collect()
}
