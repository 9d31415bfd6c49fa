use std::time::Duration;

use anyhow::{Context, Result};

use super::serve::DEFAULT_ADDRESS;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The address and port that the node listens on
    #[arg(value_name = "ADDR", default_value = DEFAULT_ADDRESS)]
    address: String,
}

pub(super) async fn run(Arguments { address }: Arguments) -> Result<()> {
    gatebook_outbound::choose_tls_back_end();
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .timeout(Duration::from_secs(5))
        .build()?;
    let answer = client
        .get(format!("http://{address}/readyz"))
        .send()
        .await
        .and_then(reqwest::Response::error_for_status);
    println!(
        "{}",
        answer.with_context(|| format!("the node at {address} is not ready"))?.text().await?
    );
    Ok(())
}
