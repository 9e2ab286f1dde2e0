//! The pages of the methodology manual that describe an index.

use engine::{Definition, View};

use crate::pack::MANUAL;

/// The page on what holds for every index.
const GENERAL: &str = "README";

/// Each with its name and its Markdown, the most specific first.
pub fn chapters(definition: &Definition, view: View<'_>) -> Vec<(&'static str, &'static str)> {
    let text = |chapter: &str| MANUAL.iter().find(|(path, _)| *path == format!("methodology/{chapter}.md"));
    let chapters = definition.rules().chapters(view).into_iter().chain([GENERAL]);
    chapters.filter_map(|chapter| Some((chapter, text(chapter)?.1))).collect()
}
