//! Recorded layouts.

use audit::Actor;
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{App, problem::Result};

#[derive(Serialize, ToSchema)]
pub struct Layout {
    pub name: String,
    /// TOML.
    pub text: String,
    /// Of its event, by which submissions name this version.
    pub position: u64,
    pub set_by: Actor,
    pub set_at: DateTime<Utc>,
}

/// By name.
pub async fn layouts(app: &App) -> Result<Vec<Layout>> {
    let state = app.administration().snapshot().state;
    let names = app.administration().names().await?;
    let layouts = state.registers.layouts.iter().map(|(name, own)| Layout {
        name: name.clone(),
        text: own.text.clone(),
        position: own.set.position,
        set_by: names.actor(own.set.by),
        set_at: own.set.at,
    });
    Ok(layouts.collect())
}
