//! A body in chunks that a route drops unread would be drained by the server, however slowly it came.
//! While it is still held when the answer goes out, the server closes the connection instead.

use std::{cell::RefCell, rc::Rc};

use actix_web::{
    Error, HttpMessage,
    body::MessageBody,
    dev::{Payload, ServiceRequest, ServiceResponse},
    http::header,
    middleware::Next,
};
use futures_util::{StreamExt, stream};

pub async fn cut_off_unread_chunks(
    mut request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    if !request.headers().contains_key(header::TRANSFER_ENCODING) {
        return next.call(request).await;
    }
    let held = Rc::new(RefCell::new(request.take_payload()));
    let lent = Rc::clone(&held);
    let payload = stream::poll_fn(move |context| lent.borrow_mut().poll_next_unpin(context));
    request.set_payload(Payload::Stream { payload: Box::pin(payload) });
    let mut response = next.call(request).await?;
    response.response_mut().extensions_mut().insert(held);
    Ok(response)
}
