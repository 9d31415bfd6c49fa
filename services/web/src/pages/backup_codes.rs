//! New backup codes. They are in the answer to one post and nowhere else.

use actix_web::HttpResponse;
use gatebook_domain::Secret;
use maud::html;

use super::PageContext;

impl PageContext {
    /// Without scripts the box is still required, by the browser itself.
    pub(super) fn show_backup_codes(&self, codes: &[Secret]) -> HttpResponse {
        let content = html! {
            h1 tabindex="-1" autofocus { "Save your backup codes" }
            p { "Each signs you in once if you lose your authenticator. They will not be shown again." }
            ul.codes data-secret { @for code in codes { li { code { (code.expose()) } } } }
            div.row.scripted {
                button type="button" data-download="backup-codes.txt" { "Download as .txt" }
                button type="button" data-copy=".codes code" { "Copy all" }
            }
            form method="post" {
                (self.browser.csrf_field())
                label.check { input type="checkbox" required data-gate; "I have saved these backup codes" }
                button.primary name="do" value="continue" { "Continue" }
            }
        };
        self.render_card("Backup codes", &content)
    }
}
