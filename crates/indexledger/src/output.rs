//! Printing that does not panic when the other end of a pipe has gone.

/// Like `println!`, but returns the error.
macro_rules! say {
    ($($argument:tt)*) => {
        std::io::Write::write_fmt(&mut std::io::stdout(), format_args!("{}\n", format_args!($($argument)*)))
    };
}

/// Like `eprintln!`. There is nowhere to report its failure.
macro_rules! remark {
    ($($argument:tt)*) => {
        _ = std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{}\n", format_args!($($argument)*)))
    };
}

pub(crate) use {remark, say};
