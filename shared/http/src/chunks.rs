//! A body in chunks that a route drops unread would be drained by the server, however slowly it came.
//! If it is still held when the answer has gone out, the server closes the connection instead.

use std::{
    cell::RefCell,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll},
};

use actix_web::{
    Error, HttpMessage,
    body::{BodySize, MessageBody},
    dev::{Payload, ServiceRequest, ServiceResponse},
    http::header,
    middleware::Next,
    web::Bytes,
};
use futures_util::{StreamExt, stream};

struct Holding<Body> {
    body: Body,
    _request: Option<Rc<RefCell<Payload>>>,
}

pub async fn cut_off_unread_chunks(
    mut request: ServiceRequest,
    next: Next<impl MessageBody + Unpin>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let is_chunked = request.headers().contains_key(header::TRANSFER_ENCODING);
    let held = is_chunked.then(|| Rc::new(RefCell::new(request.take_payload())));
    if let Some(lent) = held.clone() {
        let payload = stream::poll_fn(move |context| lent.borrow_mut().poll_next_unpin(context));
        request.set_payload(Payload::Stream { payload: Box::pin(payload) });
    }
    Ok(next.call(request).await?.map_body(|_, body| Holding { body, _request: held }))
}

impl<Body: MessageBody + Unpin> MessageBody for Holding<Body> {
    type Error = Body::Error;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.body).poll_next(context)
    }
}
