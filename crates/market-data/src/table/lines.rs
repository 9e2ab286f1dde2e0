//! Cuts bytes into numbered lines of bounded length, whichever of LF, CR LF and CR ends them.

use std::{io::BufRead, ops::ControlFlow};

use super::{CONTINUE, Step, record::too_long};
use crate::{MOST_LINE_BYTES, MOST_ROWS, error::Fault};

/// Lines are lent straight from the reader's buffer; only one that straddles two fillings is copied.
pub fn for_each(bytes: &mut dyn BufRead, mut visit: impl FnMut(u64, &[u8]) -> Step) -> Step {
    let mut straddling = Vec::new();
    let mut number = 1;
    let mut after_carriage_return = false;
    while let chunk @ [_, ..] = bytes.fill_buf()? {
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', chunk) {
            let mut line = &chunk[start..end];
            let completes_pair = after_carriage_return && line.is_empty() && chunk[end] == b'\n';
            start = end + 1;
            after_carriage_return = chunk[end] == b'\r';
            if completes_pair {
                continue;
            }
            check(number, straddling.len() + line.len())?;
            if !straddling.is_empty() {
                straddling.extend_from_slice(line);
                line = &straddling;
            }
            if let stop @ ControlFlow::Break(()) = visit(number, line)? {
                return Ok(stop);
            }
            straddling.clear();
            number += 1;
        }
        if let rest @ [_, ..] = &chunk[start..] {
            check(number, straddling.len() + rest.len())?;
            straddling.extend_from_slice(rest);
            after_carriage_return = false;
        }
        let length = chunk.len();
        bytes.consume(length);
    }
    if straddling.is_empty() { CONTINUE } else { visit(number, &straddling) }
}

#[inline]
fn check(number: u64, length: usize) -> Result<(), Fault> {
    if length > MOST_LINE_BYTES {
        return Err(too_long().at(number));
    }
    if number > MOST_ROWS {
        return Err(Fault::too_large(format!("the file has more than the limit of {MOST_ROWS} lines")));
    }
    Ok(())
}
