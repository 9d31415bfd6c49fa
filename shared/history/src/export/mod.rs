//! Exports. They stream a batch at a time, and hold no connection while the client reads.

mod csv;
mod jsonl;
mod ocsf;

use std::sync::Arc;

use futures_util::{
    TryStreamExt,
    stream::{self, BoxStream},
};
use gatebook_commands::{Call, Failure, Permitted, admin::reads};
use gatebook_context::{Checkpoints, SignError};
use gatebook_domain::{
    Position, Refusal,
    event::{EventsExported, ExportFormat},
    tenant::permissions::ReadHistory,
};
use gatebook_store::{Log, StoreError};

use self::jsonl::Proved;
use crate::{
    events::{
        filter::{ExportQuery, Filter, Order},
        search,
    },
    page::Paging,
};

pub struct ExportFile {
    pub name: String,
    pub media_type: &'static str,
    pub chunks: BoxStream<'static, Result<Vec<u8>, SignError>>,
}

struct Export {
    log: Log,
    filter: Filter,
    order: Order,
    /// Events from here on came after the request.
    size: Position,
    cursor: Option<Position>,
    writer: Writer,
    is_finished: bool,
}

enum Writer {
    Jsonl(Box<Proved>),
    Csv { has_header: bool },
    Ocsf,
}

/// The export is recorded before its first byte is read.
pub async fn start(
    call: &Permitted<ReadHistory>,
    signer: Arc<dyn Checkpoints>,
    query: &ExportQuery,
) -> Result<ExportFile, Failure> {
    let format = query.format.unwrap_or(ExportFormat::Jsonl);
    let order = query.order.unwrap_or_default();
    if format == ExportFormat::Jsonl && order == Order::Desc {
        return Err(Refusal::invalid(
            "order",
            "must be `asc` for `jsonl`, which is verified in that order",
        )
        .into());
    }
    let log = call.log().clone();
    let filter = query.filter(call).await?;
    let mut found = Vec::new();
    if filter.is_personal() {
        require_projected(call).await?;
        found = search::matching(&log, &filter, order, Paging::new(Some(1), None)?).await?;
    }
    reads::record_event(call, EventsExported { format, filter: filter.recorded(found.first()) })
        .await?;

    let (size, writer, media_type, extension) = match format {
        ExportFormat::Jsonl => {
            let proved = Proved::start(signer, &log, !filter.is_empty()).await?;
            (proved.size(), Writer::Jsonl(Box::new(proved)), "application/x-ndjson", "jsonl")
        }
        ExportFormat::Csv => {
            (log.size().await?, Writer::Csv { has_header: false }, "text/csv; charset=utf-8", "csv")
        }
        ExportFormat::Ocsf => {
            (log.size().await?, Writer::Ocsf, "application/x-ndjson", "ocsf.jsonl")
        }
    };
    if !filter.is_empty() {
        require_projected(call).await?;
    }
    let name = format!("gatebook-{}-{}.{extension}", log.tenant(), call.now().utc().date_naive());
    let cursor = (order == Order::Desc).then_some(size);
    let export = Export { log, filter, order, size, cursor, writer, is_finished: false };
    let chunks = stream::try_unfold(export, |mut export| async move {
        Ok::<_, SignError>(export.next_chunk().await?.map(|chunk| (chunk, export)))
    });
    let chunks = chunks.inspect_err(|error| tracing::warn!(%error, "an export was cut short"));
    Ok(ExportFile { name, media_type, chunks: Box::pin(chunks) })
}

/// A file has no place to say `stale`, so an export is refused instead.
async fn require_projected(call: &Call) -> Result<(), Failure> {
    const BEHIND: Failure =
        Failure::NotReady("The search index is behind, so events could be missing. Try again.");
    call.node().wait_for_read_models(call.log()).await?.then_some(()).ok_or(BEHIND)
}

impl Export {
    async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>, SignError> {
        let mut chunk = Vec::new();
        while chunk.is_empty() && !self.is_finished {
            self.log = self.log.for_query(self.filter.reading()).await?;
            let positions = self.next_positions().await?;
            self.is_finished = positions.is_empty();
            match &mut self.writer {
                Writer::Jsonl(proved) if self.is_finished => proved.finish(&mut chunk)?,
                Writer::Jsonl(proved) => {
                    proved.write(&self.log, &positions, &mut chunk).await?;
                    self.size = proved.size();
                }
                Writer::Csv { has_header } => {
                    csv::write(
                        &self.log.read_at(&positions).await?,
                        !std::mem::replace(has_header, true),
                        &mut chunk,
                    )?;
                }
                Writer::Ocsf => ocsf::write(&self.log.read_at(&positions).await?, &mut chunk)?,
            }
        }
        Ok((!chunk.is_empty()).then_some(chunk))
    }

    async fn next_positions(&mut self) -> Result<Vec<Position>, StoreError> {
        let mut positions =
            search::matching(&self.log, &self.filter, self.order, Paging::batch(self.cursor))
                .await?;
        positions.retain(|position| *position < self.size);
        self.cursor = positions.last().copied();
        Ok(positions)
    }
}

fn write_line(value: &impl serde::Serialize, output: &mut Vec<u8>) -> Result<(), StoreError> {
    serde_json::to_writer(&mut *output, value)?;
    output.push(b'\n');
    Ok(())
}
