use gatebook_commands::{
    Failure,
    admin::{keys, staff},
};
use gatebook_domain::{
    KeyId, Role,
    tenant::{ApiKey, permissions::ManageKeys},
};
use maud::{Markup, html};

use super::context::ConsoleContext;
use crate::{Answer, ui};

const ROLES: [Role; 3] = [Role::App, Role::Auditor, Role::Admin];

pub(super) async fn serve(console: ConsoleContext) -> Answer {
    let call = console.permit::<ManageKeys>()?;
    let form = &console.browser.form;
    let mut keys = keys::list(&call).to_vec();
    let mut new = None;
    let mut error = None;
    match console.action() {
        Some("create") => {
            let role = ROLES
                .into_iter()
                .find(|it| form.text("role") == Some(ui::role(*it)))
                .unwrap_or(Role::App);
            match keys::create(&call, role, form.text("name").unwrap_or_default()).await {
                Ok(issued) => {
                    keys.push(issued.details);
                    new = Some(issued.key);
                }
                Err(Failure::Refused(refusal)) => error = Some(refusal.into()),
                Err(failure) => return Err(failure.into()),
            }
        }
        Some(_) => {
            match console.after(keys::revoke(&call, KeyId(form.id()?)).await, "/keys?done=revoked")
            {
                Ok(answer) => return answer,
                Err(refused) => error = Some(refused),
            }
        }
        None => {}
    }
    let staff = staff::list(&call).await?.into_iter().map(|it| {
        let state = if it.is_suspended {
            ui::badge("warn", "Suspended")
        } else {
            ui::badge("good", "Active")
        };
        [ui::theirs(it.name), ui::text(ui::role(it.grant.role)), ui::time(it.granted_at), state]
    });
    let content = html! {
        h1 { "Keys" }
        (console.notices(error.as_ref(), &[("revoked", "The key has stopped working.")]))
        @if let Some(key) = new { div.notice.good.new-key role="status" data-secret {
            p { "Copy the new key now. It will not be shown again." }
            p.row { code { (key.expose()) } button.scripted type="button" data-copy=".new-key code" { "Copy" } }
        } }
        section.card {
            h2 { "API keys" }
            p.hint { "An app key describes its users and exchanges codes. An auditor key reads. An admin key does both, and changes things." }
            div.inline { (console.form(&html! {
                label { "Name" input name="name" maxlength="100" required autocomplete="off"; }
                label { "Role" select name="role" { @for role in ROLES { option { (ui::role(role)) } } } }
                button.primary name="do" value="create" { "Create key" }
            })) }
            (ui::table(["Name", "Role", "Created", ""], keys.iter().map(|key| row(&console, key)), "None."))
        }
        section.card {
            h2 { "Staff" }
            p.hint { "Who can use this console. An operator grants and revokes these, with the API." }
            (ui::table(["Name", "Role", "Granted", "State"], staff, "Nobody has been granted a role."))
        }
    };
    console.render("Keys", &content)
}

fn row(console: &ConsoleContext, key: &ApiKey) -> [Markup; 4] {
    let question = format!("Revoke {}? Whatever uses it stops working at once.", key.name);
    let revoke = console.form(&html! { (ui::hidden("id", key.id)) button name="do" value="revoke" data-confirm=(question) { "Revoke" } });
    [ui::theirs(Some(&key.name)), ui::text(ui::role(key.role)), ui::time(key.created_at), revoke]
}
