//! A downloaded copy: a folder with a file for each range, or one sorted file of tens of gigabytes.

use std::{
    cmp::Ordering,
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
};

use crate::{MALFORMED, range_holds, row};

const UNREADABLE: &str = "unreadable";
/// More than two rows.
const WINDOW: usize = 256;

pub(crate) fn holds(path: &Path, hash: &str) -> Result<bool, &'static str> {
    if path.is_dir() {
        let rows = fs::read(path.join(format!("{}.txt", &hash[..5]))).map_err(|_| UNREADABLE)?;
        return range_holds(&rows, &hash[5..]);
    }
    let file = File::open(path).map_err(|_| UNREADABLE)?;
    let (mut low, mut high) = (0, file.metadata().map_err(|_| UNREADABLE)?.len());
    first_row_from(&file, 0)?.ok_or(MALFORMED)?;
    while low < high {
        let middle = low + (high - low) / 2;
        match first_row_from(&file, middle)?
            .map(|(digits, count)| (digits.as_str().cmp(hash), count))
        {
            Some((Ordering::Equal, count)) => return Ok(count > 0),
            Some((Ordering::Less, _)) => low = middle + 1,
            _ => high = middle,
        }
    }
    Ok(false)
}

/// The first row that starts at or after an offset.
fn first_row_from(file: &File, offset: u64) -> Result<Option<(String, u64)>, &'static str> {
    let mut window = [0; WINDOW];
    let length = file.read_at(&mut window, offset.saturating_sub(1)).map_err(|_| UNREADABLE)?;
    let text = String::from_utf8_lossy(&window[..length]);
    let line = text.split('\n').skip(usize::from(offset > 0)).find(|line| !line.trim().is_empty());
    line.map(|line| row(line, 40).map(|(digits, count)| (digits.to_ascii_uppercase(), count)))
        .transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_of_a_file_is_found_and_nothing_between_them() {
        let hash = |number: u32| format!("{:040X}", u128::from(number) << 90);
        let file = tempfile::NamedTempFile::new().unwrap();
        for (start, end, last) in
            [("", "\n", "\n"), ("\u{feff}", "\r\n", ""), ("", "\r\n\r\n", "\r\n")]
        {
            let rows: Vec<_> = (0..60)
                .map(|number| format!("{start}{}:{}", hash(2 * number + 1), number.pow(4) + 1))
                .collect();
            fs::write(&file, rows.join(end) + last).unwrap();
            for number in 0..=120 {
                assert_eq!(holds(file.path(), &hash(number)), Ok(number % 2 == 1), "{number}");
            }
        }
        for junk in ["", "<html>", "\u{feff}0\x000\x00"] {
            fs::write(&file, junk).unwrap();
            assert_eq!(holds(file.path(), &hash(1)), Err(MALFORMED));
        }
    }
}
