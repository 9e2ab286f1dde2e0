//! Conditional requests, so that polling a history that has not changed costs next to nothing.

use axum::{
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use record::Hash;

use crate::{problem::Result, sheet::FileFormat};

/// The tags of the copies that the caller has.
pub struct Held(String);

impl Held {
    pub fn of(headers: &HeaderMap) -> Self {
        let lists = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|value| value.to_str().ok());
        Self(Vec::from_iter(lists).join(","))
    }

    /// `whole` is not begun if the caller has this version.
    pub async fn answer(
        self,
        version: Hash,
        format: Option<FileFormat>,
        whole: impl Future<Output = Result<Response>>,
    ) -> Result<Response> {
        let tag = Hash::of(format!("{} {version} {format:?}", env!("CARGO_PKG_VERSION")));
        let tag = format!("\"{:.32}\"", tag.to_string());
        let is_held =
            self.0.split(',').map(|own| own.trim().trim_start_matches("W/")).any(|own| own == tag || own == "*");
        let response = if is_held { StatusCode::NOT_MODIFIED.into_response() } else { whole.await? };
        // Weak, since it stands for the compressed form too.
        let caching = [(header::CACHE_CONTROL, "private, no-cache"), (header::VARY, "accept")];
        Ok(([(header::ETAG, format!("W/{tag}"))], caching, response).into_response())
    }
}
