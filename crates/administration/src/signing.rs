//! The signing key, which lives outside the database, and checkpoints.

use std::{fs, io, path::Path};

use engine::Time;
use ledger::{StreamEnd, read};
use record::{
    AlertKind, AlertRaised, Checkpoint, Event, KeyAdded, PublicKey, SYSTEM, Scope, SecretKey, SignedCheckpoint,
    StreamHead,
};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Administration, Error, Result, secret, write::Write};

fn about(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("signing key {}: {error}", path.display()))
}

fn read_key(path: &Path) -> io::Result<SecretKey> {
    let seed = hex::FromHex::from_hex(fs::read_to_string(path).map_err(|error| about(path, error))?.trim());
    seed.map(SecretKey::from_seed).map_err(|_| about(path, io::Error::other("it is not 64 hexadecimal digits")))
}

fn create_key(path: &Path) -> Result<SecretKey> {
    let seed = secret::random_bytes()?;
    secret::write_secret(path, &hex::encode(seed)).map_err(|error| about(path, error))?;
    Ok(SecretKey::from_seed(seed))
}

impl Administration {
    /// Reads or creates the key, and puts its public half on record if it is new there.
    pub(crate) async fn signing_key(&self, write: &mut Write<'_>) -> Result<SecretKey> {
        let (path, keys) = (&self.0.config.signing_key, write.state.book.keys.clone());
        // A rotation that was cut off between its commit and its rename is finished here.
        let next = path.with_extension("next");
        if read_key(&next).is_ok_and(|key| keys.iter().any(|known| known.public_key == key.public())) {
            fs::rename(&next, path)?;
        }
        let key = if path.exists() { read_key(path)? } else { create_key(path)? };
        let public_key = key.public();
        if keys.iter().any(|known| known.endorsement.as_ref().is_some_and(|endorsement| endorsement.by == public_key)) {
            return Err(Error::Unavailable(format!(
                "the signing key in {} has been rotated out: install its successor",
                path.display()
            )));
        }
        if keys.iter().all(|known| known.public_key != public_key) {
            write.append(SYSTEM, vec![KeyAdded { public_key, endorsement: None }.into()]).await?;
            let message = format!(
                "signing key {public_key} came into use without a rotation: those who trust an earlier key will not trust it"
            );
            let alert = AlertRaised {
                kind: AlertKind::UnendorsedKey,
                subject: None,
                occasion: public_key.to_string(),
                indices: Vec::new(),
                message,
            };
            write.raise(Vec::from_iter((!keys.is_empty()).then_some(alert))).await?;
        }
        Ok(key)
    }

    pub async fn public_key(&self) -> Result<PublicKey> {
        let mut write = self.write().await?;
        let key = self.signing_key(&mut write).await?;
        write.commit().await.map(|_| key.public())
    }

    /// Replaces the key by a new one that the old one endorses, and signs a checkpoint with it.
    pub async fn rotate_key(&self, actor: Uuid) -> Result<PublicKey> {
        let mut write = self.write().await?;
        let old = self.signing_key(&mut write).await?;
        let public_key = create_key(&self.0.config.signing_key.with_extension("next"))?.public();
        write.append(actor, vec![KeyAdded { public_key, endorsement: Some(old.endorse(public_key)) }.into()]).await?;
        write.commit().await?;
        self.checkpoint(actor).await.map(|_| public_key)
    }

    /// Signs the log as it stands.
    pub async fn checkpoint(&self, actor: Uuid) -> Result<SignedCheckpoint> {
        let mut write = self.write().await?;
        let key = self.signing_key(&mut write).await?;
        let connection = write.connection().await?;
        let since = latest_checkpoint(connection)
            .await?
            .map(|(signed, _)| signed.open())
            .transpose()?
            .map_or(0, |last| last.position);
        let grown = read::streams_grown_since(connection, since).await?;
        let (_, signed) = write.sign(actor, &key, None, &grown).await?;
        write.commit().await.map(|_| signed)
    }

    /// The latest checkpoint of the whole log, and when it was recorded.
    pub async fn latest_checkpoint(&self) -> Result<Option<(SignedCheckpoint, Time)>> {
        latest_checkpoint(&mut *self.0.primary.acquire().await?).await
    }
}

async fn latest_checkpoint(connection: &mut PgConnection) -> Result<Option<(SignedCheckpoint, Time)>> {
    let query = "SELECT position FROM trail WHERE kind = 'checkpoint_signed' AND detail = 'regular' ORDER BY position DESC LIMIT 1";
    let position: Option<i64> = sqlx::query_scalar(query).fetch_optional(&mut *connection).await?;
    let Some(envelope) = read::at(connection, position.map(|position| position as u64)).await?.pop() else {
        return Ok(None);
    };
    Ok(match Event::decode(&envelope)? {
        Event::Checkpoint(signed) => Some((*signed, envelope.recorded_at)),
        _ => None,
    })
}

impl Write<'_> {
    pub(crate) async fn sign(
        &mut self,
        actor: Uuid,
        key: &SecretKey,
        scope: Option<Scope>,
        streams: &[StreamEnd],
    ) -> Result<(Checkpoint, SignedCheckpoint)> {
        let (head, streams) = (self.log.head(), streams.iter().map(|&end| StreamHead::from(end)).collect());
        let checkpoint =
            Checkpoint { position: head.position, hash: head.hash, signed_at: head.recorded_at, scope, streams };
        let signed = SignedCheckpoint::new(&checkpoint, key);
        self.append(actor, vec![signed.clone().into()]).await?;
        Ok((checkpoint, signed))
    }
}
