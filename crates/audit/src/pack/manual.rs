//! The pack's manual: the documentation and schemas with which a pack can be checked without this program.

use std::{borrow::Cow, collections::BTreeMap, sync::LazyLock};

use pulldown_cmark::{Event, Options, Parser, Tag};
use record::{Disagreement, Hash};

use super::format::Format;
use crate::archive::require;

pub(super) const FOLDER: &str = "manual/";
/// The folder of the pages in the source repository.
const SOURCE_FOLDER: &str = "docs/";
/// The format and the digest of each manual that a version of this program has written, one to a line.
const KNOWN_MANUALS: &str = include_str!("manuals.txt");

macro_rules! pages {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../../docs/", $name)))),*] };
}

/// The name and the text of the pages on the audit and the methodology, and of every page that they link to.
pub(crate) const PAGES: &[(&str, &str)] = pages!(
    "auditor/packs.md",
    "auditor/proofs.md",
    "auditor/regulation.md",
    "auditor/verifying.md",
    "committee/alerts.md",
    "committee/console.md",
    "committee/decisions.md",
    "events.schema.json",
    "glossary.md",
    "licensee/feeds.md",
    "licensee/levels.md",
    "licensee/notifications.md",
    "licensee/public-pages.md",
    "methodology/README.md",
    "methodology/basket.md",
    "methodology/blend.md",
    "methodology/cash.md",
    "methodology/decrement.md",
    "methodology/derived.md",
    "methodology/divisor.md",
    "methodology/factor.md",
    "methodology/futures.md",
    "methodology/hedge.md",
    "methodology/running.md",
    "methodology/shares.md",
    "methodology/volatility_target.md",
    "operator/backup.md",
    "operator/installing.md",
    "operator/jobs.md",
    "operator/managed-postgres.md",
    "operator/people.md",
    "operator/postgres.md",
    "operator/providers.md",
    "operator/running.md",
    "reference/api.md",
    "reference/audit-pack.md",
    "reference/calendars.md",
    "reference/decision-kinds.md",
    "reference/definitions.md",
    "reference/layouts.md",
    "reference/market-data.md",
    "reference/published.md",
    "tutorial.md"
);

/// The name and the content of each file of the manual, as this release writes it into a pack.
pub(super) static FILES: LazyLock<Vec<(String, Cow<'static, str>)>> = LazyLock::new(|| {
    let content =
        |name: &str, text| if name.ends_with(".md") { without_dead_links(name, text).into() } else { Cow::from(text) };
    PAGES.iter().map(|&(name, text)| (format!("{FOLDER}{name}"), content(name, text))).collect()
});

/// Checks that the manual among a pack's `files` is one that this program has written into packs of that format.
///
/// A manual cannot be derived from the events, and the pack's signer could sign any text. So the verifier has the
/// digest of every genuine manual.
pub(super) fn check(format: Format, files: &BTreeMap<String, Hash>) -> Result<(), Disagreement> {
    // A line break in a name would let one file pass for several in the digest.
    let has_plain_names = files.keys().all(|name| !name.contains('\n'));
    let found = digest(files);
    let own = FILES.iter().map(|(name, content)| (name.clone(), Hash::of(content.as_bytes())));
    let is_own = format == Format::CURRENT && found == digest(&own.collect());
    let entry = format!("{} {found}", format.number());
    require(has_plain_names && (is_own || KNOWN_MANUALS.lines().any(|line| line == entry)), || {
        format!(
            "the pack's manual is not one that this or an earlier release writes: its digest is {found}. Either it has \
             been altered, or a later release wrote the pack, and you need that release to verify it"
        )
    })
}

/// Hashes the list of the manual's files, written as `sha256sum` prints it.
fn digest(files: &BTreeMap<String, Hash>) -> Hash {
    let of_manual = files.iter().filter(|(name, _)| name.starts_with(FOLDER));
    Hash::of(String::from_iter(of_manual.map(|(name, hash)| format!("{hash}  {name}\n"))))
}

/// Replaces each link to a file that a pack lacks, such as an example or an image, by text that says where the file is.
fn without_dead_links(page: &str, markdown: &str) -> String {
    let mut result = String::new();
    let mut copied = 0;
    for (event, span) in Parser::new_ext(markdown, Options::ENABLE_TABLES).into_offset_iter() {
        let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event else { continue };
        let Some(path) = source_path(page, &dest_url).filter(|path| !is_in_manual(path)) else { continue };
        let link = markdown[span.clone()].trim_start_matches('!');
        let text = link.rsplit_once("](").map_or(link, |(text, _)| &text[1..]);
        let location = if text.starts_with(&format!("`{path}")) { String::new() } else { format!("`{path}` ") };
        result += &format!("{}{text} ({location}in the source repository)", &markdown[copied..span.start]);
        copied = span.end;
    }
    result + &markdown[copied..]
}

fn is_in_manual(path: &str) -> bool {
    PAGES.iter().any(|(name, _)| path.strip_prefix(SOURCE_FOLDER) == Some(name))
}

/// Returns the file in the source repository that a link on `page` leads to, or `None` for a link to the web or within
/// the page.
fn source_path(page: &str, link: &str) -> Option<String> {
    let file = link.split('#').next().filter(|file| !file.is_empty() && !file.contains(':'))?;
    let page = format!("{SOURCE_FOLDER}{page}");
    let mut parts = Vec::from_iter(page.split('/'));
    parts.pop();
    for part in file.split('/') {
        if part == ".." {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    Some(parts.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_link_that_leaves_the_pack_becomes_text() {
        let kept = "[a](../reference/api.md#roles) [b](basket.md) [c](#prices) [d](https://example.com)";
        let page = format!("{kept} [`examples/a.toml`](../../examples/a.toml), [the catalogue](../../catalogue).");
        let outside =
            "`examples/a.toml` (in the source repository), the catalogue (`catalogue` in the source repository).";
        assert_eq!(without_dead_links("methodology/cash.md", &page), format!("{kept} {outside}"));
    }

    #[test]
    fn the_manual_has_every_page_that_it_links_to() {
        for (name, content) in FILES.iter() {
            assert!(!content.contains(".md` in the source repository"), "{name} links to a page that PAGES lacks");
        }
    }
}
