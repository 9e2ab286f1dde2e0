//! Checks a receipt with nothing but the receipt.

use record::{Disagreement, Event, Inclusion, SignedTreeHead, Trust, Verified};

/// Says in words what the receipt is for.
pub fn verify(receipt: &Inclusion, trust: &Trust) -> Result<(String, Verified), Disagreement> {
    let envelope = receipt.open()?;
    let head = receipt.checkpoint.head();
    let mut verified = Verified { events: 1, ..Verified::default() };
    check_signer(&receipt.checkpoint, trust, &mut verified)?;
    match trust.kept_tree()? {
        Some(kept) => {
            trust.check_same_history(head, &kept, None)?;
            verified.established.push("it is of the same history as the given checkpoint".to_owned());
        }
        None if trust.earlier.is_some() => {
            return Err(Disagreement::new("the given checkpoint is of format 1, and has no tree"));
        }
        None => verified
            .not_established
            .push("that others are shown the same log; give a checkpoint with --checkpoint".to_owned()),
    }
    verified
        .not_established
        .push("that it is rightly calculated and has not been restated, which a pack shows".to_owned());
    let what = describe(&Event::decode(&envelope)?);
    let recorded_at = engine::timestamp(envelope.recorded_at);
    Ok((
        format!("{what}. It was recorded at {recorded_at}, at position {} of {}", envelope.position, head.origin),
        verified,
    ))
}

fn describe(event: &Event) -> String {
    let Event::DayRevised(revised) = event else { return event.summary() };
    let levels = revised.marks().map(|(time, mark)| {
        format!("{} {}", time.time(), mark.map_or("withdrawn".to_owned(), |mark| mark.value.to_string()))
    });
    format!("{} ({})", event.summary(), Vec::from_iter(levels).join(", "))
}

fn check_signer(checkpoint: &SignedTreeHead, trust: &Trust, verified: &mut Verified) -> Result<(), Disagreement> {
    if trust.key.is_none() {
        verified.not_established.push("who signed it; give the key that you trust with --trusted-key".to_owned());
        return Ok(());
    }
    let signer = trust.keys(&[]).into_iter().find(|&key| checkpoint.is_signed_by(key)).ok_or_else(|| {
        Disagreement::new(
            "the receipt is not signed with the trusted key. If that has been rotated since, give /v1/keys with --keys; \
             if the receipt is older than the key, fetch it again",
        )
    })?;
    verified.established.push("it is signed with the trusted key or a successor that the key endorsed".to_owned());
    if record::is_retired(signer, &trust.rotations) {
        verified.noted.push(
            "that key has been retired since, and whoever has it can still sign: fetch the receipt again".to_owned(),
        );
    }
    Ok(())
}
