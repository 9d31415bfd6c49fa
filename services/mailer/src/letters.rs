//! The words of each message. They are plain text with no link, and repeat nothing that a caller typed.

use gatebook_domain::{
    Identifier,
    account::mail::{CODE_LIFETIME, Content, Mail, Notice},
    event::Purpose,
};
use gatebook_store::Pending;
use lettre::{
    Address, Message,
    message::{Mailbox, header::ContentType},
};

/// `service` is the name that users know the tenant by.
pub(crate) fn write(
    mail: &Pending<Mail>,
    from: &Address,
    to: &Identifier,
    service: &str,
) -> Option<Message> {
    let (subject, body) = match &mail.value.content {
        Content::Code { purpose, code } => {
            let what = what_for(*purpose);
            let advice = "Never tell it to anyone. If you did not ask for it, ignore this message.";
            (
                format!("Your code to {what}"),
                format!(
                    "Enter this code to {what}:\n\n{}\n\nIt works once, for {} minutes.\n{advice}\n",
                    code.expose(),
                    CODE_LIFETIME / 60
                ),
            )
        }
        Content::Notice(notice) => {
            let (subject, advice) = wording(*notice);
            (
                subject.to_owned(),
                format!(
                    "{subject}, at {}.\n\n{advice}\n",
                    mail.value.queued_at.utc().format("%H:%M UTC on %-d %B %Y")
                ),
            )
        }
    };
    // The library panics at a line break in a sender's name.
    let service = service.replace(char::is_control, " ");
    Message::builder()
        .message_id(Some(format!("<{}@{}>", mail.id().simple(), from.domain())))
        .from(Mailbox::new(Some(service.clone()), from.clone()))
        .to(Mailbox::new(None, to.as_str().parse().ok()?))
        .subject(format!("{service}: {subject}"))
        .header(ContentType::TEXT_PLAIN)
        .body(body)
        .ok()
}

fn what_for(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::Signup | Purpose::Promote => "finish registering",
        Purpose::AccountRecovery => "reset your password",
        Purpose::ChangeEmail => "confirm this address",
        _ => "sign in",
    }
}

fn wording(notice: Notice) -> (&'static str, &'static str) {
    const RECOVER: &str = "If that was not you, reset your password now and contact support.";
    match notice {
        Notice::AddressInUse => (
            "Someone tried to use your address for an account",
            "You already have one, and nothing has changed.\nIf that was you, sign in or reset your password.",
        ),
        Notice::PasswordChanged => ("Your password was changed", RECOVER),
        Notice::EmailChanged => {
            ("Your email address was changed", "If that was not you, contact support now.")
        }
        Notice::TotpEnrolled => ("An authenticator app was added", RECOVER),
        Notice::TotpRemoved => ("Your authenticator app was removed", RECOVER),
        Notice::BackupCodesReplaced => ("Your backup codes were replaced", RECOVER),
        Notice::PasskeyAdded => ("A passkey was added", RECOVER),
        Notice::PasskeyRemoved => ("A passkey was removed", RECOVER),
        Notice::MfaReset => (
            "An admin removed your second factors",
            "If you did not ask for that, contact support now.",
        ),
        Notice::ApiSecretCreated => ("An API secret was created", RECOVER),
        Notice::AccountClaimed => (
            "Your address was confirmed, and earlier ways in were removed",
            "Until now, nobody had shown that this account belongs to the owner of this address.\n\
             So every earlier session has ended, and any password or passkey that you did not use\n\
             just now has been removed. You can set new ones from your account.",
        ),
    }
}
