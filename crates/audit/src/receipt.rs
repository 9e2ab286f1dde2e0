//! Checks a receipt with nothing but the receipt.

use record::{Disagreement, Event, Inclusion, SignedTreeHead, Trust, Verified};

use crate::signer;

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
    verified.established.push(signer::check_receipt(checkpoint, &[], trust)?.to_owned());
    signer::report_unknown_rotations(trust, verified);
    Ok(())
}
