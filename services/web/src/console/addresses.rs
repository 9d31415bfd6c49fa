use gatebook_commands::{
    Failure, Permitted,
    admin::addresses::{self, ListedAddress, RuleAddress},
};
use gatebook_domain::{
    Seconds,
    tenant::{address_rules::AddressList, permissions::ManageAddresses},
};
use maud::{Markup, html};

use super::context::ConsoleContext;
use crate::{Answer, ui};

const LIFETIMES: [(&str, Option<Seconds>); 5] = [
    ("For good", None),
    ("1 hour", Some(3600)),
    ("1 day", Some(86_400)),
    ("7 days", Some(604_800)),
    ("30 days", Some(2_592_000)),
];

pub(super) async fn serve(console: ConsoleContext) -> Answer {
    let call = console.permit::<ManageAddresses>()?;
    let mut error = None;
    if let Some(action) = console.action() {
        match console.after(
            act(&console, &call, action).await,
            if action == "add" { "/addresses?done=added" } else { "/addresses?done=removed" },
        ) {
            Ok(answer) => return answer,
            Err(refused) => error = Some(refused),
        }
    }
    let content = html! {
        h1 { "Addresses" }
        (console.notices(error.as_ref(), &[("added", "It is on the list."), ("removed", "It is off the list.")]))
        (section(&console, &call, AddressList::Blocks).await?)
        (section(&console, &call, AddressList::Allowed).await?)
    };
    console.render("Addresses", &content)
}

async fn act(
    console: &ConsoleContext,
    call: &Permitted<ManageAddresses>,
    action: &str,
) -> Result<(), Failure> {
    let form = &console.browser.form;
    let list =
        if form.text("list") == Some("Allow") { AddressList::Allowed } else { AddressList::Blocks };
    if action != "add" {
        return addresses::remove(call, list, RuleAddress::Id(form.id()?)).await;
    }
    let lifetime =
        LIFETIMES.iter().find(|(name, _)| form.text("lifetime") == Some(name)).and_then(|it| it.1);
    addresses::add(
        call,
        list,
        form.required("ip_address")?,
        form.text("reason"),
        lifetime.map(|it| call.now() + it),
    )
    .await
    .map(drop)
}

async fn section(
    console: &ConsoleContext,
    call: &Permitted<ManageAddresses>,
    list: AddressList,
) -> Result<Markup, Failure> {
    let (title, verb, about) = match list {
        AddressList::Blocks => (
            "Blocked",
            "Block",
            "These cannot sign in, register or use a session. Automatic blocks spare sessions and known devices.",
        ),
        AddressList::Allowed => (
            "Allow list",
            "Allow",
            "These meet no block, rate limit or captcha. They still meet the lockout.",
        ),
    };
    let row = |ListedAddress { rule, automatic }: ListedAddress| {
        let range = rule.network.to_string();
        [
            html! { a href=(console.search_link(&[("ip", &range)])) { (range) } @if automatic { " " (ui::badge("info", "Automatic")) } },
            ui::theirs(rule.reason),
            rule.expires_at.map_or(ui::text("Never"), ui::time),
            console.form(&html! { (ui::hidden("list", verb)) (ui::hidden("id", rule.id)) button name="do" value="remove" aria-label=(format!("Remove {range}")) { "Remove" } }),
        ]
    };
    let typed = |name| {
        console.browser.form.text(name).filter(|_| console.browser.form.text("list") == Some(verb))
    };
    let listing = addresses::list(call, list, None).await?;
    Ok(html! { section.card {
        h2 { (title) }
        p.hint { (about) }
        div.inline { (console.form(&html! {
            (ui::hidden("list", verb))
            label { "Address or range" input name="ip_address" value=[typed("ip_address")] placeholder="203.0.113.0/24" required spellcheck="false" autocomplete="off"; }
            label { "Reason" input name="reason" value=[typed("reason")] maxlength="1000" autocomplete="off"; }
            label { "How long" select name="lifetime" { @for (name, _) in LIFETIMES { option { (name) } } } }
            button.primary name="do" value="add" { (verb) }
        })) }
        (ui::table(["Address", "Reason", "Ends", ""], listing.entries.into_iter().map(row), "None."))
        @if listing.truncated { p.hint { "Only the latest 1000 automatic blocks are shown." } }
    } })
}
