use gatebook_credentials::password::foreign::ForeignHash;
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use super::*;

const HASH: &str =
    "pbkdf2_sha256$1000$abcdefghijklmnopqrstuv$3sV/SVfT6ME4dIgYVdSlH0jEvyK0z+y3AJvov9Y+8MA=";
const EXPORTS: [&[u8]; 5] = [
    include_bytes!("../../../tests/data/imports/auth0.jsonl"),
    include_bytes!("../../../tests/data/imports/better-auth.csv"),
    include_bytes!("../../../tests/data/imports/django.json"),
    include_bytes!("../../../tests/data/imports/keycloak.json"),
    include_bytes!("../../../tests/data/imports/kratos.json"),
];

fn rows(file: impl AsRef<[u8]>) -> Result<Vec<(u64, String)>, String> {
    let mut rows = Vec::new();
    read(file.as_ref(), Leniency::default(), |line, row| {
        rows.push((
            line,
            match row {
                Row::User(user) => {
                    format!("{} {}", user.names.first().unwrap(), user.email_verified)
                }
                Row::Bad(why) => why,
                Row::NotAUser => "no user".to_owned(),
            },
        ));
        true
    })?;
    Ok(rows)
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let clean = format!(
        "email,password_hash,email_verified\nzoë@example.com,{HASH},true\nb@example.com,{HASH},false\n"
    );
    let marked = format!("\u{feff}{clean}");
    for saved in [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.trim_end().into(),
        utf16(&marked.replace(',', "\t"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&clean).0.into(),
        format!("sep=;\n{}", clean.replace(',', ";").replace("true", "WAHR")).into(),
        clean
            .replace(
                "email,password_hash,email_verified",
                " E-Mail ,\"Password Hash\",EMAIL_VERIFIED,,",
            )
            .into(),
        format!("Users of the \"shop, by email,,\n,,\n\n{}", clean.replace('\n', "\n,,\n\n"))
            .into(),
    ] {
        let users: Vec<_> = rows(&saved).unwrap().into_iter().map(|row| row.1).collect();
        assert_eq!(
            users,
            ["zoë@example.com true", "b@example.com false"],
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn a_character_across_two_chunks_stays_whole() {
    for padding in 65_480..65_520 {
        let file =
            format!("note,email,password_hash\n{},zoë@example.com,{HASH}", "x".repeat(padding));
        assert_eq!(rows(file).unwrap(), [(2, "zoë@example.com false".to_owned())]);
    }
}

#[test]
fn json_of_every_shape_gives_the_line_that_each_user_starts_on() {
    let user = format!(r#"{{"email": "a@example.com", "password_hash": "{HASH}"}}"#);
    let spread = user.replace(", ", ",\n  ");
    for (file, lines) in [
        (format!("\n{user}\r\n\r\n{user}"), [2, 4]),
        (format!("[{user}, {user}]"), [1, 1]),
        (format!("[\n{spread},\n{spread}\n]\n"), [2, 4]),
        (format!("{spread}\n{spread}"), [1, 3]),
        (format!("{{\"users\": [\n{user},\n{user}]}}"), [2, 3]),
        (
            format!(
                "[{{\"realm\": \"a\", \"users\": [{user}]}},\n{{\"users\": [{user}], \"realm\": \"b\"}}]"
            ),
            [1, 2],
        ),
    ] {
        assert_eq!(
            rows(&file).unwrap(),
            lines.map(|line| (line, "a@example.com false".to_owned())),
            "{file}"
        );
    }
}

#[test]
fn a_bad_row_is_named_by_its_line_and_cause_and_never_quoted() {
    let cases = [
        (format!("hunter2,{HASH}"), "email is not a valid"),
        ("a@example.com,hunter2".to_owned(), "password_hash is not an Argon2"),
        (format!("a@example.com,{}", &HASH[..70]), "cut off"),
        ("a@example.com,".to_owned(), "--without-password"),
        (format!("a@example.com,{HASH},hunter2"), "must be true or false"),
        (format!("a@example.com,{HASH},,hunter1!"), "base32"),
        (format!("a@example.com,{HASH},,HUNTER22"), "80 to 1024 bits"),
        ("a@example.com,$argon2id$v=19$m=8,t=1,p=1$hunter2,x".to_owned(), "put quotes around"),
        (format!("\"a@example.com,{HASH}\nb@example.com,{HASH}"), "quote is not closed"),
    ];
    for (row, cause) in cases {
        let found = rows(format!("A title\nemail,password_hash,email_verified,totp_secret\n\nok@example.com,{HASH}\n\n\n{row}\n")).unwrap();
        assert!(
            matches!(&found[..], [(4, _), (7, why)] if why.contains(cause) && !why.contains("hunter")),
            "{found:?}"
        );
    }
    let lines = rows(format!(
        "{{\"email\": hunter2\n{{\"email\": \"a@example.com\", \"password\": \"{HASH}\"}}"
    ))
    .unwrap();
    assert!(
        lines[0].1.starts_with("it cannot be read as JSON")
            && lines[1] == (2, "a@example.com false".to_owned())
    );
}

#[test]
fn no_user_and_no_factor_is_lost_in_silence() {
    let user = format!(r#""email": "a@example.com", "password_hash": "{HASH}""#);
    for (file, cause) in [
        (
            format!("username,password_hash,notes\na,{HASH},\"5 inch\nb,{HASH},\n"),
            "quote is not closed",
        ),
        (
            format!("username,password_hash,notes\na,{HASH},\"5 inch\nb,{HASH},6 inch\"\n"),
            "quote is not closed",
        ),
        (format!("email,password_hash,totp_secret\na@example.com,{HASH}"), "cut off"),
        ("email,password,providerId\na@example.com,,google\n".to_owned(), "--without-password"),
        (format!(r#"{{{user}, "mfa_factors": [{{"totp": {{}}}}]}}"#), "--without-second-factor"),
        (format!(r#"{{{user}, "requiredActions": ["UPDATE_PASSWORD"]}}"#), "temporary"),
        (format!(r#"{{{user}, "username": "ann+x"}}"#), "--without-username"),
    ] {
        let found = rows(&file).unwrap();
        assert!(matches!(&found[..], [(_, why)] if why.contains(cause)), "{file}: {found:?}");
    }
    let more =
        format!(r#"{{{user}, "totp_secret": "JBSWY3DPEHPK3PXP", "traits": {{}}, "otp": 1}}"#);
    for file in [format!("[{more}]"), more] {
        let has_factor =
            |_, row| matches!(row, Row::User(user) if user.totp_secret.is_some()) || panic!();
        assert_eq!(
            read(file.as_bytes(), Leniency::default(), has_factor).unwrap().ignored,
            ["otp".to_owned()].into()
        );
    }
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let long = "x".repeat(2 * MAX_RECORD_BYTES);
    for (file, cause) in [
        (" \n".to_owned(), "empty"),
        ("PK\u{3}\u{4}\0\0".to_owned(), "save the spreadsheet as CSV"),
        ("email,name\n".to_owned(), "`password_hash`"),
        ("email,password,password_hash\n".to_owned(), "two columns"),
        (format!("email,password_hash\n\"{long}"), "line 2: a row must be at most 1 MiB"),
        (format!("[{{\"email\": \"{long}\"}}]"), "line 1: a user must be at most 1 MiB"),
        ("[".repeat(10_000), "recursion limit"),
        ("[\n{\"email\": ".to_owned(), "line 2"),
    ] {
        let why = rows(file).unwrap_err();
        assert!(why.contains(cause), "{why}");
    }
}

#[test]
fn an_absurd_cost_is_refused() {
    let (salt, hash) = ("c2FsdHNhbHRzYWx0", "A".repeat(43));
    for text in [
        format!("$argon2id$v=19$m=4194304,t=1,p=1${salt}${hash}"),
        format!("$argon2id$v=19$m=65536,t=99999999999999,p=1${salt}${hash}"),
        format!("$2b$16${}", ".".repeat(53)),
        format!("$pbkdf2-sha256$i=6000001,l=32${salt}${hash}"),
        format!("$pbkdf2-sha1$i=4000000,l=32${salt}${hash}"),
        format!("$scrypt$ln=20,r=8,p=1${salt}${hash}"),
        format!("scrypt$16384${salt}$8$1000${hash}"),
    ] {
        assert!(hashes::parse(&text).is_err_and(|why| why.starts_with("costs too much")), "{text}");
    }
    assert!(hashes::parse(&format!("$pbkdf2-sha256$i=1,l=0${salt}$")).is_err());
}

#[test]
fn a_hash_takes_its_password_and_no_other_after_it_has_been_stored() {
    let hash = ForeignHash::of_stored(&hashes::parse(HASH).unwrap().stored()).unwrap();
    assert_eq!(
        (hash.matches("correct horse"), hash.matches("correct horse ")),
        (Some(true), Some(false))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_mangled_export_gives_rows_in_order_or_an_error(
        export in 0..EXPORTS.len(),
        edits in prop::collection::vec((any::<Index>(), 0..12_usize, r#"(?s)[\[\]{}",;$:=\\\n\r0-9a-z]{0,3}|.|9{12}"#), 1..6),
    ) {
        let mut file = EXPORTS[export].to_vec();
        for (at, length, text) in edits {
            let at = at.index(file.len());
            file.splice(at..file.len().min(at + length), text.bytes());
        }
        let lines = file.iter().filter(|byte| b"\r\n".contains(byte)).count() as u64 + 1;
        let rows = rows(file).unwrap_or_default();
        prop_assert!(rows.is_sorted_by_key(|row| row.0) && rows.iter().all(|row| (1..=lines).contains(&row.0)));
    }

    #[test]
    fn a_hash_that_is_taken_can_be_computed(
        text in r"\$(argon2(id|i|d)\$v=(16|19|3)\$m=[0-9]{1,2},t=[0-2],p=[0-3]|scrypt\$ln=[0-6],r=[0-2],p=[0-2]|pbkdf2-sha(1|512)\$i=[0-9])\$([A-Z]{4}){0,5}\$([A-Z]{4}){0,9}",
    ) {
        prop_assert!(hashes::parse(&text).ok().is_none_or(|hash| hash.matches("a guess") == Some(false)));
    }
}
